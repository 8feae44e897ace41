//! The simpler forms of a case, among which a smaller failure is sought.

use super::expr::without_one;
use super::query::{Case, Order, Query, QueryForm};

/// Cases that are one step simpler, the boldest steps first. Some are not valid SQL; PostgreSQL
/// refuses those, so they do not count as the same failure.
pub(crate) fn simpler(case: &Case) -> Vec<Case> {
    let mut cases = Vec::new();
    let mut change = |applies: bool, change: &dyn Fn(&mut Case)| {
        if applies {
            let mut changed = case.clone();
            change(&mut changed);
            cases.push(changed);
        }
    };
    let query = &case.query;

    change(case.page_size.is_some(), &|case| case.page_size = None);
    change(case.max_combinations.is_some(), &|case| {
        case.max_combinations = None
    });
    change(case.zone != "UTC", &|case| case.zone = "UTC");
    change(query.filter.is_some(), &|case| case.query.filter = None);
    change(query.having.is_some(), &|case| case.query.having = None);
    change(query.order.is_some(), &|case| case.query.order = None);
    change(query.join.is_some(), &|case| case.query.join = None);
    change(query.counted_up_to.is_some(), &|case| {
        case.query.counted_up_to = None
    });
    change(matches!(query.shape, QueryForm::Subtotals(_)), &|case| {
        case.query.shape = QueryForm::Groups;
    });

    let has_spare_output = query.values.len() + query.aggregates.len() > 1;
    for values in without_one(&query.values) {
        change(has_spare_output, &|case| {
            case.query.values.clone_from(&values)
        });
    }
    for aggregates in without_one(&query.aggregates) {
        change(has_spare_output, &|case| {
            case.query.aggregates.clone_from(&aggregates)
        });
    }

    if let Some(order) = &query.order {
        let mut orders = Vec::new();
        for keys in without_one(&order.keys) {
            orders.push(Order {
                keys,
                ..order.clone()
            });
        }
        if order.offset.is_some() {
            orders.push(Order {
                offset: None,
                ..order.clone()
            });
        }
        if order.limit.is_some() {
            orders.push(Order {
                limit: None,
                ..order.clone()
            });
        }
        for order in orders {
            change(true, &|case| case.query.order = Some(order.clone()));
        }
    }

    for query in with_simpler_expressions(query) {
        change(true, &|case| case.query = query.clone());
    }
    cases
}

fn with_simpler_expressions(query: &Query) -> Vec<Query> {
    let mut queries = Vec::new();
    for (position, expr) in query.clone().expressions_mut().into_iter().enumerate() {
        for simpler in expr.simpler() {
            let mut changed = query.clone();
            *changed.expressions_mut()[position] = simpler;
            queries.push(changed);
        }
    }
    queries
}
