//! Binds the items of FROM.

use datafusion::logical_expr::{LogicalPlan, Operator};
use elastigres_types::{Error, Name, Relation, RelationRows, Result, Type, bail, err};
use sqlparser::ast::{self, TableFactor};

use crate::expr::idents;
use crate::nodes::{filter, one_row, scan};
use crate::scope::{Attribute, FromItem, FromItemKind, unqualified};
use crate::{Binder, QueryOutput, Typed, refuse_if};

/// The rows of part of a FROM clause, and the names that it brings into scope.
pub(crate) struct Input {
    pub(crate) plan: LogicalPlan,
    pub(crate) scope: Vec<FromItem>,
}

impl Binder<'_> {
    /// Binds FROM and makes its names the current level's.
    pub(crate) fn inputs(&mut self, items: &[ast::TableWithJoins]) -> Result<LogicalPlan> {
        let Some((first, rest)) = items.split_first() else {
            return Ok(one_row());
        };
        let mut all = self.joined_tables(first, &[])?;
        for item in rest {
            let next = self.joined_tables(item, &all.scope)?;
            all = self.cross_join(all, next)?;
        }
        self.level().scope = all.scope;
        Ok(all.plan)
    }

    /// `earlier` is what a LATERAL item can see.
    pub(crate) fn table_factor(
        &mut self,
        factor: &TableFactor,
        earlier: &[FromItem],
    ) -> Result<Input> {
        let (plan, item, alias) = match factor {
            TableFactor::Table {
                name,
                alias,
                args: None,
                with_hints,
                version: None,
                with_ordinality: false,
                partitions,
                json_path: None,
                sample,
                ..
            } if with_hints.is_empty() && partitions.is_empty() => {
                let (plan, item) = self.named_table(&idents(name)?)?;
                (self.sampled(plan, sample.as_ref())?, item, alias)
            }
            TableFactor::Derived {
                lateral,
                subquery,
                alias,
                sample,
            } => {
                refuse_if(sample.is_some(), "TABLESAMPLE")?;
                let output = self.in_scope(
                    if *lateral {
                        earlier.to_vec()
                    } else {
                        Vec::new()
                    },
                    |binder| binder.query(subquery, &[]),
                )?;
                if alias.is_none() && self.rules.requires_subquery_alias() {
                    return Err(err!(SyntaxError, "subquery in FROM must have an alias")
                        .with_hint("For example, FROM (SELECT ...) [AS] foo.")
                        .with_position(super::start(factor)));
                }
                let output = self.computed(output)?;
                (
                    output.plan.clone(),
                    FromItem::new(None, output.attributes()),
                    alias,
                )
            }
            TableFactor::NestedJoin {
                table_with_joins,
                alias,
            } => {
                let joined = self.joined_tables(table_with_joins, earlier)?;
                if alias.is_none() {
                    return Ok(joined);
                }
                (
                    joined.plan,
                    FromItem::new(
                        None,
                        unqualified(&joined.scope).map(|(_, column)| column.clone()),
                    ),
                    alias,
                )
            }
            TableFactor::Table {
                name,
                alias,
                args: Some(ast::TableFunctionArgs { args, .. }),
                with_ordinality,
                ..
            }
            | TableFactor::Function {
                name,
                args,
                with_ordinality,
                alias,
                ..
            } => {
                let bound = self.in_scope(earlier.to_vec(), |binder| {
                    binder.function_in_from(name, args, *with_ordinality, alias.as_ref())
                });
                let (plan, item) =
                    bound.map_err(|error| error.with_position(super::start(name)))?;
                (plan, item, alias)
            }
            TableFactor::UNNEST {
                alias,
                array_exprs,
                with_offset: false,
                with_ordinality,
                ..
            } => {
                let (plan, item) = self.in_scope(earlier.to_vec(), |binder| {
                    binder.unnest_in_from(array_exprs, *with_ordinality, alias.as_ref())
                })?;
                (plan, item, alias)
            }
            _ => {
                return Err(Error::unsupported(format!("\"{factor}\" in FROM"))
                    .with_position(super::start(factor)));
            }
        };
        Ok(Input {
            plan,
            scope: vec![aliased(item, alias.as_ref())?],
        })
    }

    pub(crate) fn named_table(&mut self, parts: &[ast::Ident]) -> Result<(LogicalPlan, FromItem)> {
        let name: Vec<Name> = parts.iter().map(Name::from).collect();
        let placed = |error: Error| error.with_position(parts[0].span.start);
        let own_name = name[name.len() - 1].to_string();
        if let [name] = &name[..]
            && let Some(output) = self.cte(name).map_err(placed)?
        {
            return Ok((
                output.plan.clone(),
                FromItem::new(Some(own_name), output.attributes()),
            ));
        }
        let relation = self.find_relation(&name).map_err(placed)?;
        let (plan, item) = self.scan(relation, own_name)?;
        Ok((
            plan,
            FromItem {
                kind: FromItemKind::Table,
                ..item
            },
        ))
    }

    pub(crate) fn scan(
        &mut self,
        relation: &Relation,
        name: String,
    ) -> Result<(LogicalPlan, FromItem)> {
        let names = relation
            .columns
            .iter()
            .map(|column| column.name.clone())
            .collect();
        let types = relation.columns.iter().map(|column| column.ty.clone());
        let output = match &relation.rows {
            RelationRows::Plan(plan) => {
                self.renamed(QueryOutput::of(plan.clone(), names, types))?
            }
            RelationRows::Table(provider) => {
                let mut candidates = [name.clone()]
                    .into_iter()
                    .chain((1..).map(|number| format!("{name}_{number}")));
                let unique = candidates
                    .find(|candidate| self.scans.insert(candidate.clone()))
                    .unwrap_or_default();
                QueryOutput::of(scan(unique, provider.clone())?, names, types)
            }
        };
        let columns = relation
            .columns
            .iter()
            .zip(output.values)
            .map(|(column, value)| Attribute {
                name: column.name.clone(),
                value,
                hidden: column.hidden,
            });
        Ok((output.plan, FromItem::new(Some(name), columns)))
    }

    /// Applies TABLESAMPLE. SYSTEM picks each row at random as BERNOULLI does, which is a valid
    /// result because SQL leaves its method open.
    fn sampled(
        &mut self,
        plan: LogicalPlan,
        sample: Option<&ast::TableSampleKind>,
    ) -> Result<LogicalPlan> {
        let Some(
            ast::TableSampleKind::BeforeTableAlias(sample)
            | ast::TableSampleKind::AfterTableAlias(sample),
        ) = sample
        else {
            return Ok(plan);
        };
        let (
            Some(ast::TableSampleMethod::Bernoulli | ast::TableSampleMethod::System),
            Some(ast::TableSampleQuantity {
                value, unit: None, ..
            }),
        ) = (&sample.name, &sample.quantity)
        else {
            bail!(SyntaxError, "syntax error at or near \"{sample}\"");
        };
        let percent = self.constant_argument("TABLESAMPLE", value, &Type::Float8)?;
        match percent.value().map(|percent| percent.as_f64()) {
            Some(Some(0.0 | 100.0)) => {}
            _ if sample.seed.is_some() => {
                return Err(Error::unsupported("TABLESAMPLE with REPEATABLE"));
            }
            None | Some(Some(0.0..=100.0)) => {}
            Some(_) => bail!(
                InvalidTablesampleArgument,
                "sample percentage must be between 0 and 100"
            ),
        }
        let draw = self.call("random", Vec::new())?;
        let draw = self.operator("*", vec![draw, Typed::integer(100)])?;
        filter(plan, [self.compare(Operator::Lt, draw, percent)?])
    }
}

fn aliased(item: FromItem, alias: Option<&ast::TableAlias>) -> Result<FromItem> {
    let Some(alias) = alias else {
        return Ok(item);
    };
    let name = Name::from(&alias.name).to_string();
    let available = item.visible().count();
    if alias.columns.len() > available {
        bail!(
            InvalidColumnReference,
            "table \"{name}\" has {available} columns available but {} columns specified",
            alias.columns.len()
        );
    }
    let mut columns = item.columns.to_vec();
    for (column, alias) in columns
        .iter_mut()
        .filter(|column| !column.hidden)
        .zip(&alias.columns)
    {
        if alias
            .data_type
            .as_ref()
            .map(Type::from_sql)
            .transpose()?
            .is_some_and(|declared| declared != column.value.ty)
        {
            bail!(
                SyntaxError,
                "a column definition list is only allowed for functions returning \"record\""
            );
        }
        column.name = Name::from(&alias.name).to_string();
    }
    let kind = if item.kind == FromItemKind::Table {
        FromItemKind::Other
    } else {
        item.kind
    };
    Ok(FromItem {
        kind,
        ..FromItem::new(Some(name), columns)
    })
}
