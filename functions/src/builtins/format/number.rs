//! `to_char` of numbers, and `to_number`, in the locale C.

use elastigres_types::numeric::Rounding;
use elastigres_types::{Error, Numeric, Result, Value, bail};

use super::{Token, in_case_of, ordinal_suffix, tokens};

const MAX_DIGITS: usize = 1000;
const KEYWORDS: &[&str] = &[
    ",", ".", "0", "9", "B", "C", "D", "EEEE", "FM", "G", "L", "MI", "PL", "PR", "RN", "SG", "SP",
    "S", "TH", "V",
];

#[derive(Default)]
struct Template<'t> {
    tokens: Vec<Token<'t>>,
    /// The number of digits before and after the point, and after V.
    whole: usize,
    decimals: usize,
    shift: usize,
    /// The first digit, and the last decimal, that is written even if it is a zero.
    zeros_from: Option<usize>,
    zero_decimals: usize,
    /// How many digits come before S.
    sign_after: Option<usize>,
}

impl<'t> Template<'t> {
    fn parse(text: &'t str) -> Result<Self> {
        let mut template = Self::default();
        for token in tokens(text, KEYWORDS) {
            let Token::Keyword(keyword, _) = token else {
                template.tokens.push(token);
                continue;
            };
            let has_sign =
                template.has(&["S"]) || (keyword == "S" && template.has(&["MI", "PL", "SG", "PR"]));
            match keyword {
                "9" | "0" if template.has(&["PR"]) => {
                    bail!(SyntaxError, "\"{keyword}\" must be ahead of \"PR\"")
                }
                "9" | "0" if template.has(&["V"]) => template.shift += 1,
                "9" | "0" if template.has_point() => {
                    template.decimals += 1;
                    if keyword == "0" {
                        template.zero_decimals = template.decimals;
                    }
                }
                "9" | "0" => {
                    template.zeros_from = template
                        .zeros_from
                        .or((keyword == "0").then_some(template.whole));
                    template.whole += 1;
                }
                "." | "D" if template.has_point() => bail!(SyntaxError, "multiple decimal points"),
                "." | "D" | "V" if template.has(&[".", "D", "V"]) => {
                    bail!(SyntaxError, "cannot use \"V\" and decimal point together")
                }
                "S" | "MI" | "PL" | "SG" | "PR" if has_sign => {
                    bail!(SyntaxError, "cannot use \"S\" and \"{keyword}\" together")
                }
                "S" => {
                    template.sign_after = Some(template.whole + usize::from(template.has_point()))
                }
                _ => {}
            }
            template.tokens.push(token);
            if template.whole + template.decimals + template.shift > MAX_DIGITS {
                bail!(
                    ProgramLimitExceeded,
                    "a number's template cannot have more than {MAX_DIGITS} digits"
                );
            }
        }
        Ok(template)
    }

    fn find(&self, keywords: &[&str]) -> Option<&'t str> {
        self.tokens.iter().find_map(|token| match token {
            Token::Keyword(keyword, written) if keywords.contains(keyword) => Some(*written),
            _ => None,
        })
    }

    fn has(&self, keywords: &[&str]) -> bool {
        self.find(keywords).is_some()
    }

    fn has_point(&self) -> bool {
        self.has(&[".", "D"])
    }

    /// The value rounded to the template's decimals. A float has no more than its significant
    /// digits.
    fn digits(&self, value: &Value) -> Result<String> {
        let (float, significant) = match value {
            Value::Float4(float) => (f64::from(*float), f32::DIGITS),
            Value::Float8(float) => (*float, f64::DIGITS),
            _ => {
                return Ok(exact(value)
                    .mul(&Numeric::new(1, -(self.shift as i32)))?
                    .round(self.decimals as i32, Rounding::HalfAway)
                    .to_string());
            }
        };
        let float = float * 10_f64.powi(self.shift as i32);
        let decimals = self
            .decimals
            .min((significant as usize).saturating_sub(format!("{:.0}", float.abs()).len()));
        Ok(format!("{float:.decimals$}").replace("inf", "Infinity"))
    }
}

fn exact(value: &Value) -> Numeric {
    match (value, value.as_f64()) {
        (Value::Numeric(number), _) => number.clone(),
        (_, Some(float)) => Numeric::from_float(float, f64::DIGITS as usize + 2),
        _ => value.as_i64().unwrap_or_default().into(),
    }
}

pub(super) fn to_char(value: &Value, template: &str) -> Result<String> {
    let template = Template::parse(template)?;
    let compact = template.has(&["FM"]);
    if let Some(written) = template.find(&["RN"]) {
        return Ok(format!(
            "{:>width$}",
            in_case_of(written, &roman(&exact(value))),
            width = if compact { 0 } else { 15 }
        ));
    }
    if template.has(&["EEEE"]) {
        // A float is rounded before its exponent is taken, a numeric after.
        let number = value.as_f64().map_or_else(
            || exact(value),
            |float| Numeric::from_float(float, template.decimals + 1),
        );
        return scientific(&number, template.decimals);
    }
    let number = template.digits(value)?;
    let (negative, number) = number
        .strip_prefix('-')
        .map_or((false, number.as_str()), |digits| (true, digits));
    let (whole, decimals) = number.split_once('.').unwrap_or((number, ""));
    let width = template.whole + template.shift;
    let overflows = whole.len() > width;
    let (whole, decimals) = if overflows {
        (
            "#".repeat(width),
            "#".repeat(if whole.starts_with(char::is_alphabetic) {
                template.decimals
            } else {
                decimals.len()
            }),
        )
    } else {
        (whole.to_owned(), decimals.to_owned())
    };
    let decimals = &decimals[..if compact {
        decimals
            .trim_end_matches('0')
            .len()
            .max(template.zero_decimals)
            .min(decimals.len())
    } else {
        decimals.len()
    }];
    // The zero before the point is left out, unless nothing would remain.
    let is_bare_fraction = whole == "0"
        && template.decimals > 0
        && template.zeros_from.is_none()
        && !decimals.is_empty();
    let padded = format!("{whole:0>0$}", width - template.zeros_from.unwrap_or(width));
    let cells = format!(
        "{:>width$}{}{decimals}",
        if is_bare_fraction { "" } else { &padded },
        if template.has_point() { "." } else { "" }
    );

    let (blank, sign) = (
        if compact { "" } else { " " },
        if negative { "-" } else { "+" },
    );
    let (mut before, after) = match template.sign_after {
        Some(digits) if digits < template.whole => (Some(sign), ""),
        Some(_) => (None, sign),
        None if template.has(&["MI", "SG"]) => (None, ""),
        None if template.has(&["PR"]) => {
            if negative {
                (Some("<"), ">")
            } else {
                (Some(blank), blank)
            }
        }
        None => (Some(if negative { "-" } else { blank }), ""),
    };
    let (mut out, mut cells, mut in_number) = (String::new(), cells.chars(), false);
    let last_digit = template
        .tokens
        .iter()
        .rposition(|token| matches!(token, Token::Keyword("9" | "0" | "." | "D", _)));
    for (index, token) in template.tokens.iter().enumerate() {
        match *token {
            Token::Keyword("9" | "0" | "." | "D", _) => match cells.next() {
                Some(' ') => out.push_str(blank),
                Some(cell) => {
                    out.extend(before.take());
                    out.push(cell);
                    in_number = cell != '.';
                }
                None => in_number = false,
            },
            Token::Keyword("," | "G", _) => out.push_str(if in_number { "," } else { blank }),
            Token::Keyword("L", _) => out.push(' '),
            Token::Keyword("MI", _) => out.push_str(if negative { sign } else { blank }),
            Token::Keyword("PL", _) => out.push_str(if negative { blank } else { sign }),
            Token::Keyword("SG", _) => out.push_str(sign),
            Token::Keyword("TH", written) if !negative && !overflows && !template.has_point() => {
                out.push_str(&in_case_of(written, ordinal_suffix(&whole)))
            }
            Token::Keyword(..) => {}
            Token::Character(c) => out.push(c),
        }
        if Some(index) == last_digit {
            out.push_str(after);
        }
    }
    Ok(out)
}

fn roman(number: &Numeric) -> String {
    const NUMERALS: [(i128, &str); 13] = [
        (1000, "M"),
        (900, "CM"),
        (500, "D"),
        (400, "CD"),
        (100, "C"),
        (90, "XC"),
        (50, "L"),
        (40, "XL"),
        (10, "X"),
        (9, "IX"),
        (5, "V"),
        (4, "IV"),
        (1, "I"),
    ];
    let Some(mut rest @ 1..=3999) = number.round(0, Rounding::HalfAway).to_i128() else {
        return "#".repeat(15);
    };
    let mut numeral = String::new();
    for (value, letters) in NUMERALS {
        numeral.push_str(&letters.repeat((rest / value) as usize));
        rest %= value;
    }
    numeral
}

fn scientific(number: &Numeric, decimals: usize) -> Result<String> {
    if !number.is_finite() {
        return Err(Error::unsupported("EEEE for NaN or infinity"));
    }
    let magnitude = number.abs();
    let significant = magnitude
        .to_string()
        .replace('.', "")
        .trim_start_matches('0')
        .len() as i32;
    let exponent = if number.is_zero() {
        0
    } else {
        significant - magnitude.scale() - 1
    };
    let mantissa = magnitude.div_to_scale(
        &Numeric::new(1, -exponent),
        decimals as i32,
        Rounding::HalfAway,
    )?;
    Ok(format!(
        "{}{mantissa}e{exponent:+03}",
        if number.is_negative() { '-' } else { ' ' }
    ))
}

pub(super) fn to_number(text: &str, template: &str) -> Result<Option<Numeric>> {
    if template.is_empty() {
        return Ok(None);
    }
    let template = Template::parse(template)?;
    if let Some(keyword) = template.find(&["RN", "EEEE", "V"]) {
        return Err(Error::unsupported(format!("\"{keyword}\" for input")));
    }
    let (mut chars, mut number, mut sign) = (text.chars().peekable(), String::new(), None);
    let is_data = |c: &char| c.is_ascii_digit() || ".,+-".contains(*c);
    for token in &template.tokens {
        match token {
            Token::Keyword("9" | "0" | "." | "D", _) => {
                chars.next_if_eq(&' ');
                if number.is_empty() && sign.is_none() {
                    sign = chars
                        .next_if(|c| "+-".contains(*c) || (*c == '<' && template.has(&["PR"])));
                }
                let is_full = number
                    .split_once('.')
                    .is_some_and(|(_, decimals)| decimals.len() == template.decimals);
                match chars.next() {
                    Some(digit @ '0'..='9') if !is_full => number.push(digit),
                    Some('.') if template.has_point() && !number.contains('.') => number.push('.'),
                    Some(trailing @ ('+' | '-')) if template.has(&["MI", "PL", "SG"]) => {
                        sign = sign.or(Some(trailing))
                    }
                    _ => {}
                }
                if template.has(&["S"]) && !number.is_empty() && sign.is_none() {
                    sign = chars.next_if(|c| "+-".contains(*c));
                }
            }
            Token::Keyword("," | "G", _) => _ = chars.next_if_eq(&','),
            Token::Keyword("MI" | "PL" | "SG", _) => {
                sign = chars
                    .next_if(|c| "+-".contains(*c) || !is_data(c))
                    .filter(is_data)
                    .or(sign)
            }
            Token::Keyword("L", _) => _ = chars.next_if(|c| !is_data(c)),
            Token::Keyword("TH", _) => _ = [(); 2].map(|()| chars.next_if(|c| !is_data(c))),
            Token::Keyword(..) => {}
            Token::Character(_) => _ = chars.next(),
        }
    }
    let number: Numeric = format!(
        "{}{number}",
        if matches!(sign, Some('-' | '<')) {
            '-'
        } else {
            ' '
        }
    )
    .parse()?;
    let scale = number.scale() as i16;
    number
        .fit(template.whole as u16 + scale as u16, scale)
        .map(Some)
}
