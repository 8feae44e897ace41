//! Typed expressions: how they print and how they shrink.

use super::value::{Type, quote};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Expr {
    pub(crate) ty: Type,
    node: Node,
}

#[derive(Clone, Debug, PartialEq)]
enum Node {
    Column(String),
    Constant(String),
    /// A parameter whose type is left to the server, and its value as text.
    Parameter(Option<String>),
    /// SQL in which each `{}` stands for the next argument, or each `{0}` for the only one.
    Call(String, Vec<Expr>),
    Aggregate(String, Vec<Expr>),
    List(Vec<Expr>),
}

/// Collects SQL text and the values of its parameters.
#[derive(Debug, Default)]
pub(crate) struct Statement {
    pub(crate) sql: String,
    pub(crate) parameters: Vec<Option<String>>,
}

impl Expr {
    pub(crate) fn column(ty: Type, alias: &str, name: &str) -> Self {
        let node = Node::Column(match name.contains('.') {
            true => format!("{alias}.\"{name}\""),
            false => format!("{alias}.{name}"),
        });
        Expr { ty, node }
    }

    pub(crate) fn constant(ty: Type, sql: impl ToString) -> Self {
        let node = Node::Constant(sql.to_string());
        Expr { ty, node }
    }

    pub(crate) fn parameter(ty: Type, value: Option<String>) -> Self {
        let node = Node::Parameter(value);
        Expr { ty, node }
    }

    pub(crate) fn call(ty: Type, template: impl ToString, arguments: impl Into<Vec<Expr>>) -> Self {
        let node = Node::Call(template.to_string(), arguments.into());
        Expr { ty, node }
    }

    pub(crate) fn test(template: impl ToString, arguments: impl Into<Vec<Expr>>) -> Self {
        Expr::call(Type::Bool, template, arguments)
    }

    pub(crate) fn aggregate(
        ty: Type,
        template: impl ToString,
        arguments: impl Into<Vec<Expr>>,
    ) -> Self {
        let node = Node::Aggregate(template.to_string(), arguments.into());
        Expr { ty, node }
    }

    pub(crate) fn list(elements: Vec<Expr>) -> Self {
        let ty = elements[0].ty;
        let node = Node::List(elements);
        Expr { ty, node }
    }

    pub(crate) fn cast(self, ty: Type) -> Self {
        Expr::call(ty, format!("{{}}::{}", ty.name()), [self])
    }

    pub(crate) fn write(&self, out: &mut Statement) {
        match &self.node {
            Node::Column(sql) | Node::Constant(sql) => out.sql += sql,
            Node::Parameter(value) => {
                out.parameters.push(value.clone());
                out.sql += &format!("${}", out.parameters.len());
            }
            Node::Call(template, arguments) | Node::Aggregate(template, arguments) => {
                let template = template.replace("{0}", "{}");
                let mut pieces = template.split("{}");
                out.sql.extend(pieces.next());
                for (piece, argument) in pieces.zip(arguments.iter().cycle()) {
                    argument.write(out);
                    out.sql += piece;
                }
            }
            Node::List(elements) => out.separated(elements, |element, out| element.write(out)),
        }
    }

    /// Expressions of the same type that are one step simpler, the boldest steps first.
    pub(crate) fn simpler(&self) -> Vec<Expr> {
        let mut simpler = Vec::new();
        match &self.node {
            Node::Column(_) | Node::Constant(_) => {}
            Node::Parameter(value) => {
                let sql = value.as_deref().map_or("NULL".to_owned(), quote);
                simpler.push(Expr::constant(self.ty, sql));
            }
            Node::List(elements) if elements.len() > 8 => {
                let (front, back) = elements.split_at(elements.len() / 2);
                return vec![Expr::list(front.to_vec()), Expr::list(back.to_vec())];
            }
            Node::List(elements) if elements.len() > 1 => {
                simpler.extend(without_one(elements).map(Expr::list));
            }
            Node::List(_) => {}
            Node::Call(..) | Node::Aggregate(..) => {
                let parts = self.children().iter().flat_map(Expr::subtrees);
                simpler.extend(parts.filter(|part| part.can_replace(self)).cloned());
            }
        }
        for (position, child) in self.children().iter().enumerate() {
            for child in child.simpler() {
                let mut changed = self.clone();
                if let Node::Call(_, children)
                | Node::Aggregate(_, children)
                | Node::List(children) = &mut changed.node
                {
                    children[position] = child;
                }
                simpler.push(changed);
            }
        }
        simpler
    }

    pub(crate) fn mentions(&self, sql: &str) -> bool {
        let mut statement = Statement::default();
        self.write(&mut statement);
        statement.sql.contains(sql)
    }

    /// The columns that it reads, as written.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &str> {
        self.subtrees()
            .into_iter()
            .filter_map(|part| match &part.node {
                Node::Column(sql) => Some(sql.as_str()),
                _ => None,
            })
    }

    /// A constant key or a lost aggregate would change the kind of query.
    fn can_replace(&self, whole: &Expr) -> bool {
        self.ty == whole.ty
            && !matches!(self.node, Node::List(_))
            && self.aggregates() == whole.aggregates()
            && (self.aggregates() || self.columns().next().is_some())
    }

    fn aggregates(&self) -> bool {
        let mut parts = self.subtrees().into_iter();
        parts.any(|part| matches!(part.node, Node::Aggregate(..)))
    }

    fn children(&self) -> &[Expr] {
        match &self.node {
            Node::Call(_, children) | Node::Aggregate(_, children) | Node::List(children) => {
                children
            }
            Node::Column(_) | Node::Constant(_) | Node::Parameter(_) => &[],
        }
    }

    fn subtrees(&self) -> Vec<&Expr> {
        let below = self.children().iter().flat_map(Expr::subtrees);
        std::iter::once(self).chain(below).collect()
    }
}

impl Statement {
    pub(crate) fn separated<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        write: impl Fn(T, &mut Statement),
    ) {
        for (position, item) in items.into_iter().enumerate() {
            if position > 0 {
                self.sql += ", ";
            }
            write(item, self);
        }
    }
}

/// Each way to leave out one item.
pub(crate) fn without_one<T: Clone>(items: &[T]) -> impl Iterator<Item = Vec<T>> {
    (0..items.len()).map(|gap| [&items[..gap], &items[gap + 1..]].concat())
}
