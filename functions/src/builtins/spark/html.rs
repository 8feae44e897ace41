//! The import jobs' functions on HTML.

use html_escape::decode_html_entities;

use crate::builtins::Registry;

/// Elements that lie within a line, so that their tags do not part words.
const INLINE: [&str; 20] = [
    "a", "abbr", "b", "big", "cite", "code", "del", "em", "font", "i", "ins", "mark", "q", "s",
    "small", "span", "strong", "sub", "sup", "u",
];

pub(super) fn register(registry: &mut Registry) {
    registry.add("spark striphtml(text) -> text", |args| {
        Ok(plain_text(args.text(0)))
    });
    for name in ["unescapehtmlentites", "unescapehtmlentities"] {
        registry.add(&format!("spark {name}(text) -> text"), |args| {
            Ok(decode_html_entities(args.text(0)).into_owned())
        });
    }
}

/// What a reader of the page sees, with each run of white space as one space.
fn plain_text(html: &str) -> String {
    let (mut text, mut rest) = (String::new(), html);
    while let Some((before, markup)) = rest.split_once('<') {
        text += &decode_html_entities(before);
        let name: String = markup
            .trim_start_matches('/')
            .chars()
            .take_while(char::is_ascii_alphanumeric)
            .collect::<String>()
            .to_ascii_lowercase();
        if let Some(comment) = markup.strip_prefix("!--") {
            rest = comment.split_once("-->").map_or("", |(_, after)| after);
        } else if !markup
            .starts_with(|first: char| first.is_ascii_alphabetic() || "/!?".contains(first))
        {
            text.push('<');
            rest = markup;
        } else {
            rest = after_tag(markup);
            if matches!(&*name, "script" | "style") && !markup.starts_with('/') {
                rest = rest
                    .to_ascii_lowercase()
                    .find(&format!("</{name}"))
                    .map_or("", |end| after_tag(&rest[end..]));
            }
            text.extend((!INLINE.contains(&&*name)).then_some(' '));
        }
    }
    text += &decode_html_entities(rest);
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A `>` within a quoted attribute does not end the tag.
fn after_tag(tag: &str) -> &str {
    let (mut quote, mut previous) = (None, ' ');
    for (at, next) in tag.char_indices() {
        match (next, quote) {
            ('>', None) => return &tag[at + 1..],
            ('"' | '\'', None) if previous == '=' => quote = Some(next),
            _ if quote == Some(next) => quote = None,
            _ => {}
        }
        previous = next;
    }
    ""
}
