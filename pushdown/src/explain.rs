//! EXPLAIN: the plan's operators, each request as it is sent, and why the rest stayed local.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::datasource::source::DataSourceExec;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::windows::BoundedWindowAggExec;
use datafusion::physical_plan::{ExecutionPlan, displayable};
use elastigres_cluster::dsl::Nearest;
use elastigres_functions::declaration::FunctionRole;
use elastigres_operators::{Costs, DrivenExec};
use elastigres_settings::cluster::PUSHDOWN;
use elastigres_types::geo::Geometry;
use elastigres_types::{Type, Value, Zone};

use crate::expr::{call, literal};
use crate::read::{ClusterExec, Order, Ranking, ReadOutput};
use crate::rules::CollectKeysExec;

/// The lines of the plan. With `analyzed`, it has been run and its costs are added.
pub fn explain(plan: &Arc<dyn ExecutionPlan>, analyzed: bool) -> Vec<String> {
    let mut lines = Vec::new();
    let mut pending = vec![(plan, 0)];
    while let Some((node, depth)) = pending.pop() {
        let title = title(node);
        if let Some(title) = &title {
            lines.push(format!("{:depth$}{title}", ""));
        }
        let depth = depth + if title.is_some() { 2 } else { 0 };
        if let Some(read) = node.downcast_ref::<ClusterExec>() {
            lines.extend(
                details(read, analyzed)
                    .into_iter()
                    .map(|detail| format!("{:depth$}{detail}", "")),
            );
        }
        if let Some(costs) = Costs::describe(node.as_ref()).filter(|_| analyzed) {
            lines.push(format!("{:depth$}Actual: {costs}", ""));
        }
        if node.is::<FilterExec>()
            && node
                .children()
                .iter()
                .any(|child| child.is::<ClusterExec>())
        {
            lines.push(format!(
                "{:depth$}Local: filter: it has a subquery or a volatile function",
                ""
            ));
        }
        pending.extend(
            node.children()
                .into_iter()
                .rev()
                .map(|child| (child, depth)),
        );
    }
    lines
}

/// `None` for an operator that would tell the reader nothing.
fn title(node: &Arc<dyn ExecutionPlan>) -> Option<String> {
    if node.is::<CooperativeExec>()
        || node.is::<ProjectionExec>()
        || node.is::<CoalescePartitionsExec>()
        || node.is::<CollectKeysExec>()
        || node.is::<DrivenExec>()
        || node.is::<RepartitionExec>()
        || node.is::<SortPreservingMergeExec>()
        || node
            .downcast_ref::<AggregateExec>()
            .is_some_and(|it| *it.mode() == AggregateMode::Partial)
    {
        return None;
    }
    Some(
        if node.is::<GlobalLimitExec>() || node.is::<LocalLimitExec>() {
            "Limit".to_owned()
        } else if node.is::<SortExec>() {
            node.fetch().map_or("Sort".to_owned(), |rows| {
                format!("Sort (first {rows} rows)")
            })
        } else if node.is::<BoundedWindowAggExec>() {
            "Window".to_owned()
        } else if node.is::<DataSourceExec>() || node.is::<PlaceholderRowExec>() {
            "Values".to_owned()
        } else if let Some(join) = node.downcast_ref::<HashJoinExec>() {
            format!("HashJoin ({:?})", join.join_type())
        } else if let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() {
            format!("NestedLoopJoin ({:?})", join.join_type())
        } else {
            own_title(node.as_ref())
        },
    )
}

/// Our operators describe themselves for users, as in `Cluster Scan on books`. DataFusion's print
/// their internals, as in `FilterExec: a@0 > 1`, which is cut down to `Filter`.
fn own_title(node: &dyn ExecutionPlan) -> String {
    let line = displayable(node).one_line().to_string();
    let first_word = line.split(|c: char| !c.is_alphanumeric()).next();
    let short = first_word.and_then(|word| word.strip_suffix("Exec"));
    short.unwrap_or(line.trim_end()).to_owned()
}

fn details(exec: &ClusterExec, analyzed: bool) -> Vec<String> {
    let read = exec.current_read();
    let mut lines = vec![match read.first_search() {
        Ok(search) => format!("Request: {}", exec.target.describe(&search)),
        Err(error) => format!("Refused: {error}"),
    }];
    lines.extend(exec.join_keys.iter().map(|(column, _)| {
        format!("Join keys: {column} is limited to the other side's keys, if they are few")
    }));
    for condition in &read.filter.conditions {
        let Some(reason) = condition.loose else {
            continue;
        };
        let label = if condition.narrows_the_fetch() {
            "Recheck"
        } else {
            "Local"
        };
        let on = if matches!(read.output, ReadOutput::Groups(_)) {
            "; evaluated on distinct combinations"
        } else {
            ""
        };
        lines.push(format!("{label}: {}: {reason}{on}", sql(&condition.expr)));
    }
    match &read.output {
        ReadOutput::Documents(documents) => {
            if let Some(Order {
                ranking: Ranking::Nearest(Nearest::Vector { .. }, distance),
                ..
            }) = &documents.order
            {
                lines.push(format!(
                    "Approximate: ORDER BY {}: the kNN index chooses the rows",
                    sql(distance)
                ));
            }
            let exposed = read
                .filter
                .conditions
                .iter()
                .filter(|condition| condition.loose.is_none() && condition.admits_strays());
            lines.extend(exposed.map(|condition| {
                format!(
                    "Strays: {}: documents whose value the index may lack are checked here",
                    sql(&condition.expr)
                )
            }));
        }
        ReadOutput::Groups(groups) if !groups.extra_columns.is_empty() => {
            let names: Vec<_> = groups
                .extra_columns
                .iter()
                .map(|&column| &*read.table.columns[column].name)
                .collect();
            lines.push(format!(
                "Combinations: {}: the cluster cannot evaluate what reads them, \
                 so it groups by them",
                names.join(", ")
            ));
        }
        ReadOutput::Groups(groups) => lines.extend(groups.estimates.iter().map(|estimate| {
            format!(
                "Approximate: {}: the cluster's sketch estimates it",
                read.table.columns[estimate.column].name
            )
        })),
    }
    for note in &read.notes {
        let subject = note.expr.as_ref().map_or(note.clause.to_owned(), |expr| {
            format!("{} on {}", note.clause, sql(expr))
        });
        lines.push(format!("Local: {subject}: {}", note.reason));
    }
    if !read.settings.value(&PUSHDOWN) && read.filter.conditions.is_empty() {
        lines.push("Local: everything: elastigres.pushdown is off".to_owned());
    }
    if analyzed {
        lines.extend(
            exec.fallbacks
                .reasons()
                .into_iter()
                .map(|reason| format!("Fallback: {reason}")),
        );
    }
    lines
}

/// An expression much as the user wrote it.
fn sql(expr: &Expr) -> String {
    let list = |items: &[Expr]| items.iter().map(sql).collect::<Vec<_>>().join(", ");
    let not = |negated| if negated { "NOT " } else { "" };
    match expr {
        Expr::Column(column) => column.name.clone(),
        Expr::Literal(value, _) => constant(value),
        Expr::Alias(alias) => sql(&alias.expr),
        Expr::Cast(cast) => sql(&cast.expr),
        Expr::Not(inner) => format!("NOT {}", operand(inner)),
        Expr::IsNull(inner) => format!("{} IS NULL", operand(inner)),
        Expr::IsNotNull(inner) => format!("{} IS NOT NULL", operand(inner)),
        Expr::BinaryExpr(binary) => format!(
            "{} {} {}",
            operand(&binary.left),
            binary.op,
            operand(&binary.right)
        ),
        Expr::InList(is_in) if is_in.list.len() > 10 => format!(
            "{} {}IN ({} values)",
            operand(&is_in.expr),
            not(is_in.negated),
            is_in.list.len()
        ),
        Expr::InList(is_in) => format!(
            "{} {}IN ({})",
            operand(&is_in.expr),
            not(is_in.negated),
            list(&is_in.list)
        ),
        Expr::Like(like) => {
            let keyword = if like.case_insensitive {
                "ILIKE"
            } else {
                "LIKE"
            };
            format!(
                "{} {}{keyword} {}",
                operand(&like.expr),
                not(like.negated),
                operand(&like.pattern)
            )
        }
        Expr::Case(case) => {
            let branches = case
                .when_then_expr
                .iter()
                .map(|(when, then)| format!(" WHEN {} THEN {}", sql(when), sql(then)));
            let otherwise = case
                .else_expr
                .iter()
                .map(|value| format!(" ELSE {}", sql(value)));
            format!(
                "CASE{} END",
                case.expr
                    .iter()
                    .map(|value| format!(" {}", sql(value)))
                    .chain(branches)
                    .chain(otherwise)
                    .collect::<String>()
            )
        }
        _ => match call(expr) {
            Some((function, [value])) if function.is(FunctionRole::SortKey) => sql(value),
            Some((function, [value])) if function.is(FunctionRole::Cast) => {
                format!("{}::{}", operand(value), function.returns)
            }
            Some((function, args)) => {
                let typed = |(arg, ty): (&Expr, &Type)| {
                    typed_constant(arg, ty).unwrap_or_else(|| operand(arg))
                };
                match &args
                    .iter()
                    .zip(function.args)
                    .map(typed)
                    .collect::<Vec<_>>()[..]
                {
                    [left, right] if is_operator(function.name) => {
                        format!("{left} {} {right}", function.name)
                    }
                    args => format!("{}({})", function.name, args.join(", ")),
                }
            }
            None => expr.human_display().to_string(),
        },
    }
}

fn operand(expr: &Expr) -> String {
    match (expr, call(expr)) {
        (Expr::Cast(cast), _) => operand(&cast.expr),
        (Expr::Column(_) | Expr::Literal(..), _) => sql(expr),
        (_, Some((function, _))) if !is_operator(function.name) => sql(expr),
        _ => format!("({})", sql(expr)),
    }
}

fn is_operator(name: &str) -> bool {
    !name.starts_with(char::is_alphabetic)
}

fn typed_constant(expr: &Expr, ty: &Type) -> Option<String> {
    let value = Value::from_scalar(literal(expr)?, ty)
        .ok()
        .filter(|value| !value.is_null())?;
    let geometry = Geometry::of(&value).filter(|_| *ty == Type::Geometry);
    let text = geometry.map_or_else(
        || value.to_text(ty, &Zone::utc()),
        |geometry| geometry.to_well_known_text(9),
    );
    Some(if ty.is_number() { text } else { quoted(&text) })
}

fn constant(value: &ScalarValue) -> String {
    let typed = |ty| typed_constant(&Expr::Literal(value.clone(), None), &ty);
    let text = match value {
        ScalarValue::Utf8(Some(text)) => Some(quoted(text)),
        ScalarValue::TimestampMicrosecond(_, Some(_)) => typed(Type::Timestamptz),
        ScalarValue::TimestampMicrosecond(_, None) => typed(Type::Timestamp),
        ScalarValue::Date32(_) => typed(Type::Date),
        ScalarValue::Binary(Some(key)) => {
            let numeric = Type::Numeric(None);
            let number = Value::from_sort_key(key, &numeric)
                .filter(|number| number.sort_key(&numeric) == *key);
            Some(number.map_or("constant".to_owned(), |number| {
                number.to_text(&numeric, &Zone::utc())
            }))
        }
        _ => None,
    };
    text.unwrap_or_else(|| value.to_string())
}

fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
