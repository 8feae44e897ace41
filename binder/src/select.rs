//! Binds one SELECT, and puts its steps in the order in which SQL evaluates them.

use datafusion::logical_expr::Expr;
use elastigres_functions::call::contains;
use elastigres_syntax::grammar::{EXPANSION, is_marker};
use elastigres_types::{Error, Name, Result, err};
use sqlparser::ast::{self, Expr as Sql, SelectItem, SelectItemQualifiedWildcardKind as Qualifier};

use crate::expr::{idents, unnested};
use crate::order::SortItem;
use crate::output_name::output_name;
use crate::scope::{Attribute, Clause};
use crate::set_function::is_set_call;
use crate::{Binder, QueryOutput, Typed, refuse_if};

impl Binder<'_> {
    /// `query` has the ORDER BY and LIMIT, if they belong to this SELECT.
    pub(crate) fn select(
        &mut self,
        select: &ast::Select,
        query: Option<&ast::Query>,
    ) -> Result<QueryOutput> {
        refuse_foreign_clauses(select)?;
        let plan = self.rules.select_input(self, select)?;
        self.level().windows = select.named_window.clone();
        let mut output = QueryOutput {
            plan,
            names: Vec::new(),
            values: Vec::new(),
        };
        for item in &select.projection {
            for column in self.select_item(item)? {
                output.names.push(column.name);
                output.values.push(column.value);
            }
        }
        let condition = select
            .selection
            .as_ref()
            .map(|condition| self.condition(Clause::Plain("WHERE"), condition))
            .transpose()?;
        let mut having = select
            .having
            .as_ref()
            .map(|condition| self.condition(Clause::Having, condition))
            .transpose()?;
        let mut order = self.order_by(query, &mut output)?;
        let grouping = self.group_by(&select.group_by, &mut output)?;
        let mut distinct_on = match &select.distinct {
            Some(ast::Distinct::On(keys)) => keys
                .iter()
                .map(|key| self.output_or_expr("DISTINCT ON", key, &mut output))
                .collect::<Result<_>>()?,
            _ => Vec::new(),
        };

        let QueryOutput {
            mut plan,
            names,
            mut values,
        } = output;
        plan = self.filtered(plan, condition)?;
        if self.level().has_aggregate || having.is_some() {
            if select.group_by == ast::GroupByExpr::Expressions(Vec::new(), Vec::new()) {
                self.refuse_recursion(&plan, "an aggregate")?;
            }
            let mut all = results(&mut values, &mut order, &mut distinct_on);
            all.extend(&mut having);
            plan = self.aggregated(plan, grouping, all)?;
            plan = self.filtered(plan, having)?;
        }
        plan = self.lower_windows(plan, results(&mut values, &mut order, &mut distinct_on))?;
        // Where no key needs their rows, set-returning functions run after the sort.
        let mut keys = order.iter().map(|item| &item.value).chain(&distinct_on);
        if select.distinct == Some(ast::Distinct::Distinct)
            || keys.any(|key| contains(&key.expr, is_set_call))
        {
            plan = self.lower_sets(plan, results(&mut values, &mut order, &mut distinct_on))?;
        }
        let output = QueryOutput {
            plan,
            names,
            values,
        };
        let output = match &select.distinct {
            Some(ast::Distinct::Distinct) => self.distinct_in_order(output, &mut order)?,
            Some(ast::Distinct::On(_)) => self.distinct_on(output, distinct_on, &mut order)?,
            _ => output,
        };
        self.sorted_and_cut(output, order, query)
    }

    pub(crate) fn select_item(&mut self, item: &SelectItem) -> Result<Vec<Attribute>> {
        if let SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options) = item {
            let extras = options.to_string();
            refuse_if(!extras.is_empty(), extras.trim())?;
        }
        if let Some(columns) = self.rules.select_item(self, item)? {
            return Ok(columns);
        }
        Ok(match item {
            SelectItem::ExprWithAlias { expr, alias } => {
                vec![Attribute::new(Name::from(alias).folded(), self.expr(expr)?)]
            }
            SelectItem::UnnamedExpr(expr) => match expansion(expr) {
                Some((root, chain)) => self
                    .access(root, chain)
                    .and_then(|record| self.fields(&record))?,
                None => {
                    let value = self.expr(expr)?;
                    vec![Attribute::new(self.name_of(expr), value)]
                }
            },
            SelectItem::Wildcard(options) => {
                let at = options.wildcard_token.0.span.start;
                if self.level().scope.is_empty() {
                    return Err(err!(
                        SyntaxError,
                        "SELECT * with no tables specified is not valid"
                    )
                    .with_position(at));
                }
                self.all_columns(at)
            }
            SelectItem::QualifiedWildcard(Qualifier::ObjectName(name), _) => {
                self.columns_of(&idents(name)?)?
            }
            SelectItem::QualifiedWildcard(..) | SelectItem::ExprWithAliases { .. } => {
                return Err(err!(SyntaxError, "syntax error at or near \"(\""));
            }
        })
    }

    /// A column keeps the name that it has in its table, however the query spelled it.
    fn name_of(&mut self, expr: &Sql) -> String {
        let column = match unnested(expr) {
            Sql::Identifier(name) => self.column_name(std::slice::from_ref(name)),
            Sql::CompoundIdentifier(parts) => self.column_name(parts),
            _ => None,
        };
        column.unwrap_or_else(|| {
            output_name(
                expr,
                self.subqueries.last().map_or("", |subquery| &subquery.name),
            )
        })
    }

    fn distinct_in_order(
        &mut self,
        output: QueryOutput,
        order: &mut [SortItem],
    ) -> Result<QueryOutput> {
        let place = |item: &SortItem| {
            let place = output
                .values
                .iter()
                .position(|value| value.expr == item.value.expr);
            place.ok_or_else(|| {
                err!(
                    InvalidColumnReference,
                    "for SELECT DISTINCT, ORDER BY expressions must appear in select list"
                )
                .with_position(item.value.at)
            })
        };
        let places = order.iter().map(place).collect::<Result<Vec<_>>>()?;
        let output = self.distinct(output)?;
        for (item, place) in order.iter_mut().zip(places) {
            item.value = output.values[place].clone();
        }
        Ok(output)
    }
}

/// Everything that is computed from a query's final rows.
fn results<'r>(
    values: &'r mut [Typed],
    order: &'r mut [SortItem],
    distinct_on: &'r mut [Typed],
) -> Vec<&'r mut Expr> {
    values
        .iter_mut()
        .chain(order.iter_mut().map(|item| &mut item.value))
        .chain(distinct_on)
        .map(|value| &mut value.expr)
        .collect()
}

fn refuse_foreign_clauses(select: &ast::Select) -> Result<()> {
    if select.into.is_some() {
        return Err(Error::unsupported("SELECT ... INTO in this place"));
    }
    [
        (select.top.is_some(), "TOP"),
        (select.exclude.is_some(), "EXCLUDE"),
        (select.prewhere.is_some(), "PREWHERE"),
        (!select.connect_by.is_empty(), "CONNECT"),
        (
            !select.cluster_by.is_empty()
                || !select.distribute_by.is_empty()
                || !select.sort_by.is_empty(),
            "BY",
        ),
        (select.qualify.is_some(), "QUALIFY"),
        (select.flavor != ast::SelectFlavor::Standard, "FROM"),
    ]
    .into_iter()
    .try_for_each(|(present, word)| refuse_if(present, word))
}

/// What stands before the `.*` of `(record).*`.
fn expansion(expr: &Sql) -> Option<(&Sql, &[ast::AccessExpr])> {
    let Sql::CompoundFieldAccess { root, access_chain } = expr else {
        return None;
    };
    let (last, chain) = access_chain.split_last()?;
    matches!(last, ast::AccessExpr::Dot(Sql::Identifier(field)) if is_marker(field, EXPANSION))
        .then_some((root, chain))
}
