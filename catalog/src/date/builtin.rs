//! The formats that a cluster knows by name.

use super::Alternative;
use super::pattern::{Letters, compile, relax};

pub(super) fn find(name: &str) -> Option<Alternative> {
    // Old mappings spell the names in camel case.
    let snake = |c: char| {
        c.is_ascii_uppercase()
            .then_some('_')
            .into_iter()
            .chain([c.to_ascii_lowercase()])
    };
    let name: String = name.chars().flat_map(snake).collect();
    let strict = name.starts_with("strict_");
    let pattern = match name.trim_start_matches("strict_") {
        "date_optional_time" | "date_optional_time_nanos" => {
            return Some(Alternative::Iso { strict });
        }
        "iso8601" | "rfc3339_lenient" => return Some(Alternative::Iso { strict: true }),
        "epoch_second" => {
            return Some(Alternative::Epoch {
                micros_per_unit: 1_000_000,
            });
        }
        "epoch_millis" => {
            return Some(Alternative::Epoch {
                micros_per_unit: 1000,
            });
        }
        "epoch_micros" => return Some(Alternative::Epoch { micros_per_unit: 1 }),
        "basic_date" => "yyyyMMdd",
        "basic_date_time" => "yyyyMMdd'T'HHmmss.SSSZZ",
        "basic_date_time_no_millis" => "yyyyMMdd'T'HHmmssZZ",
        "basic_ordinal_date" => "yyyyDDD",
        "basic_ordinal_date_time" => "yyyyDDD'T'HHmmss.SSSZZ",
        "basic_ordinal_date_time_no_millis" => "yyyyDDD'T'HHmmssZZ",
        "basic_time" => "HHmmss.SSSZZ",
        "basic_time_no_millis" => "HHmmssZZ",
        "basic_t_time" => "'T'HHmmss.SSSZZ",
        "basic_t_time_no_millis" => "'T'HHmmssZZ",
        "basic_week_date" => "xxxx'W'wwe",
        "basic_week_date_time" => "xxxx'W'wwe'T'HHmmss.SSSZZ",
        "basic_week_date_time_no_millis" => "xxxx'W'wwe'T'HHmmssZZ",
        "date" | "year_month_day" if strict => "yyyy-MM-dd",
        "date" | "year_month_day" => "yyyy[-MM[-dd]]",
        "date_hour" => "yyyy-MM-dd'T'HH",
        "date_hour_minute" => "yyyy-MM-dd'T'HH:mm",
        "date_hour_minute_second" => "yyyy-MM-dd'T'HH:mm:ss",
        "date_hour_minute_second_fraction" | "date_hour_minute_second_millis" => {
            "yyyy-MM-dd'T'HH:mm:ss.SSS"
        }
        "date_time" => "yyyy-MM-dd'T'HH:mm:ss[.SSS]ZZ",
        "date_time_no_millis" => "yyyy-MM-dd'T'HH:mm:ssZZ",
        "hour" => "HH",
        "hour_minute" => "HH:mm",
        "hour_minute_second" => "HH:mm:ss",
        "hour_minute_second_fraction" | "hour_minute_second_millis" => "HH:mm:ss.SSS",
        "ordinal_date" => "yyyy-DDD",
        "ordinal_date_time" => "yyyy-DDD'T'HH:mm:ss[.SSS]ZZ",
        "ordinal_date_time_no_millis" => "yyyy-DDD'T'HH:mm:ssZZ",
        "time" => "HH:mm:ss.SSSZZ",
        "time_no_millis" => "HH:mm:ssZZ",
        "t_time" => "'T'HH:mm:ss.SSSZZ",
        "t_time_no_millis" => "'T'HH:mm:ssZZ",
        "week_date" | "weekyear_week_day" => "xxxx-'W'ww-e",
        "week_date_time" => "xxxx-'W'ww-e'T'HH:mm:ss.SSSZZ",
        "week_date_time_no_millis" => "xxxx-'W'ww-e'T'HH:mm:ssZZ",
        "weekyear" | "week_year" => "xxxx",
        "weekyear_week" => "xxxx-'W'ww",
        "year" => "yyyy",
        "year_month" => "yyyy-MM",
        _ => return None,
    };
    let mut tokens = compile(pattern, Letters::BuiltIn)?;
    if !strict {
        relax(&mut tokens);
    }
    Some(Alternative::Pattern(tokens))
}
