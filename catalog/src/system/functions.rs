//! The functions that tell about the catalogs.

use std::sync::Arc;

use elastigres_functions::{Args, Function};
use elastigres_syntax::parse_name;
use elastigres_types::{Error, Name, Result, SqlState, Type, Value, keywords, quote_ident};

use super::directory::{Directory, Object, TEMPORARY_SCHEMA};
use super::{SystemCatalog, USER_OID, UTF8, types};

/// Functions about things that do not exist here or are not known, which give NULL.
const NULL_FUNCTIONS: &[&str] = &[
    "obj_description(oid) -> text",
    "obj_description(oid, name) -> text",
    "col_description(oid, int4) -> text",
    "shobj_description(oid, name) -> text",
    "pg_get_serial_sequence(text, text) -> text",
    "pg_get_partkeydef(oid) -> text",
    "pg_get_ruledef(oid, pretty bool = false) -> text",
    "pg_get_triggerdef(oid, pretty bool = false) -> text",
    "pg_get_functiondef(oid) -> text",
    "pg_get_function_result(oid) -> text",
    "pg_get_function_arguments(oid) -> text",
    "pg_get_function_identity_arguments(oid) -> text",
    "pg_get_statisticsobjdef(oid) -> text",
    "pg_get_statisticsobjdef_columns(oid) -> text",
    "pg_stat_get_numscans(oid) -> int8",
    "pg_relation_size(regclass, fork text = main) -> int8",
    "pg_table_size(regclass) -> int8",
    "pg_indexes_size(regclass) -> int8",
    "pg_total_relation_size(regclass) -> int8",
    "pg_database_size(name) -> int8",
    "pg_database_size(oid) -> int8",
    "pg_tablespace_size(name) -> int8",
    "pg_tablespace_size(oid) -> int8",
];

pub(super) async fn find(catalog: &SystemCatalog, name: &str) -> Result<Vec<Function>> {
    let user = catalog.viewpoint.user.clone();
    Ok(match name {
        "regclass"
        | "to_regclass"
        | "regnamespace"
        | "to_regnamespace"
        | "pg_table_is_visible"
        | "pg_get_viewdef"
        | "pg_get_indexdef"
        | "pg_get_constraintdef"
        | "pg_my_temp_schema" => about_relations(name, catalog.directory().await?),
        "regrole" | "to_regrole" => {
            let names = [(user, USER_OID)];
            among_names(name, ("role", SqlState::UndefinedObject), names.into())
        }
        "regproc" | "to_regproc" => among_names(
            name,
            ("function", SqlState::UndefinedFunction),
            types::routines().into_iter().collect(),
        ),
        "pg_get_userbyid" => vec![Function::new("pg_get_userbyid(oid) -> name", move |args| {
            Ok(if oid(args) == USER_OID {
                user.clone()
            } else {
                format!("unknown (OID={})", oid(args))
            })
        })],
        "has_table_privilege"
        | "has_any_column_privilege"
        | "has_schema_privilege"
        | "has_database_privilege"
        | "has_function_privilege"
        | "has_sequence_privilege"
        | "has_type_privilege"
        | "has_language_privilege"
        | "has_tablespace_privilege"
        | "has_server_privilege"
        | "pg_has_role" => privileges(name, &[""]),
        "has_column_privilege" => privileges(name, &["text, ", "int2, "]),
        _ => constants(name),
    })
}

fn constants(name: &str) -> Vec<Function> {
    let constant = |signature: &str, value: Value| {
        Function::new(&format!("{name}{signature}"), move |_| Ok(value.clone()))
    };
    vec![match name {
        "pg_type_is_visible" => Function::new("pg_type_is_visible(oid) -> bool", |args| {
            Ok(Type::from_oid(oid(args)).map(|_| true))
        }),
        "pg_function_is_visible"
        | "pg_collation_is_visible"
        | "pg_operator_is_visible"
        | "pg_opclass_is_visible"
        | "pg_conversion_is_visible"
        | "pg_statistics_obj_is_visible"
        | "pg_ts_config_is_visible" => constant("(oid) -> bool", true.into()),
        "pg_is_other_temp_schema" => constant("(oid) -> bool", false.into()),
        "pg_relation_is_publishable" => constant("(regclass) -> bool", false.into()),
        "pg_tablespace_location" => constant("(oid) -> text", "".into()),
        "pg_partition_ancestors" => Function::set_returning(
            "pg_partition_ancestors(regclass) -> (relid regclass)",
            |_| Ok(Vec::new()),
        ),
        "pg_get_expr" => Function::new(
            "pg_get_expr(pg_node_tree, oid, pretty bool = false) -> text",
            |args| Ok(args[0].clone()),
        ),
        "pg_encoding_to_char" => Function::new("pg_encoding_to_char(int4) -> name", |args| {
            Ok(if args.int(0) == i64::from(UTF8) {
                "UTF8"
            } else {
                ""
            })
        }),
        "pg_char_to_encoding" => Function::new("pg_char_to_encoding(name) -> int4", |args| {
            Ok(
                if args.text(0).replace('-', "").eq_ignore_ascii_case("utf8") {
                    UTF8
                } else {
                    -1
                },
            )
        }),
        "pg_options_to_table" => Function::set_returning(
            "pg_options_to_table(text[]) -> (option_name text, option_value text)",
            |args| {
                let Value::Array(options) = &args[0] else {
                    return Ok(Vec::new());
                };
                Ok(options
                    .iter()
                    .filter_map(Value::as_str)
                    .map(option_row)
                    .collect())
            },
        ),
        "pg_get_keywords" => Function::set_returning(
            "pg_get_keywords() -> (word text, catcode char, catdesc text)",
            |_| Ok(keywords().map(keyword_row).collect()),
        ),
        _ => {
            let signatures = NULL_FUNCTIONS
                .iter()
                .filter(|signature| signature.split('(').next() == Some(name));
            return signatures
                .map(|signature| Function::new(signature, |_| Ok(Value::Null)))
                .collect();
        }
    }]
}

fn option_row(option: &str) -> Value {
    let mut parts = option.splitn(2, '=');
    Value::Record(vec![parts.next().into(), parts.next().into()])
}

fn keyword_row((word, category): (&str, char)) -> Value {
    let description = match category {
        'C' => "unreserved (cannot be function or type name)",
        'T' => "reserved (can be function or type name)",
        _ => "reserved",
    };
    Value::Record(vec![
        word.into(),
        category.to_string().into(),
        description.into(),
    ])
}

/// The cluster checks rights when a table is used, so nothing is ruled out here.
fn privileges(name: &str, columns: &[&str]) -> Vec<Function> {
    let mut overloads = Vec::new();
    for user in ["", "name, ", "oid, "] {
        for object in ["text", "oid"] {
            let signatures = columns
                .iter()
                .map(|column| format!("{name}({user}{object}, {column}text) -> bool"));
            overloads.extend(signatures.map(|signature| Function::new(&signature, |_| Ok(true))));
        }
    }
    overloads
}

fn about_relations(name: &str, directory: Arc<Directory>) -> Vec<Function> {
    type Body = fn(&Directory, &Object, &Args<'_>) -> Value;
    // For a function whose first argument is a relation's OID. It gives NULL if there is none.
    let of_object = |signature: &str, body: Body| {
        let directory = Arc::clone(&directory);
        Function::new(&format!("{name}{signature}"), move |args| {
            let object = match args[0].as_str() {
                Some(text) => directory.find(&relation_name(text)?),
                None => directory.object(oid(args)),
            };
            Ok(object.map(|object| body(&directory, object, args)))
        })
    };
    match name {
        "pg_table_is_visible" => vec![of_object("(oid) -> bool", |directory, object, _| {
            directory.is_visible(object).into()
        })],
        "pg_get_viewdef" => [
            "(oid, pretty bool = false)",
            "(oid, int4)",
            "(text, pretty bool = false)",
        ]
        .map(|parameters| {
            of_object(&format!("{parameters} -> text"), |_, object, _| {
                object.view_definition().into()
            })
        })
        .into(),
        "pg_get_constraintdef" => vec![of_object(
            "(oid, pretty bool = false) -> text",
            |_, object, _| {
                object
                    .is_key()
                    .then(|| format!("PRIMARY KEY ({})", object.key_columns()))
                    .into()
            },
        )],
        "pg_get_indexdef" => vec![of_object(
            "(oid, column int4 = 0, pretty bool = false) -> text",
            |_, object, args| {
                let definition = || match usize::try_from(args.int(1) - 1) {
                    Ok(index) => object
                        .primary_key
                        .get(index)
                        .map_or_else(String::new, |column| quote_ident(column).to_string()),
                    Err(_) => object.index_definition(),
                };
                object.is_key().then(definition).into()
            },
        )],
        "pg_my_temp_schema" => {
            let schema = directory
                .schemas
                .get(TEMPORARY_SCHEMA)
                .copied()
                .unwrap_or(0);
            vec![Function::new("pg_my_temp_schema() -> oid", move |_| {
                Ok(schema)
            })]
        }
        "regnamespace" | "to_regnamespace" => among_names(
            name,
            ("schema", SqlState::InvalidSchemaName),
            directory.schemas.clone().into_iter().collect(),
        ),
        _ => {
            let for_names = Arc::clone(&directory);
            reg_functions(
                name,
                ("relation", SqlState::UndefinedTable),
                move |name| for_names.find(name).map(|object| object.oid),
                move |oid| {
                    directory
                        .object(oid)
                        .map(|object| directory.shortest_name(object))
                },
            )
        }
    }
}

/// [`reg_functions`] for a short list of names with their OIDs.
fn among_names(
    function: &str,
    missing: (&'static str, SqlState),
    names: Vec<(String, u32)>,
) -> Vec<Function> {
    let by_oid = names.clone();
    reg_functions(
        function,
        missing,
        move |name| {
            names
                .iter()
                .find(|(known, _)| name.last().is_some_and(|last| last.folded() == *known))
                .map(|found| found.1)
        },
        move |oid| {
            by_oid
                .iter()
                .find(|known| known.1 == oid)
                .map(|(name, _)| quote_ident(name).to_string())
        },
    )
}

/// The casts to a type such as `regclass`, or if `function` is its `to_` form, that function.
fn reg_functions(
    function: &str,
    (kind, state): (&'static str, SqlState),
    oid_of: impl Fn(&[Name]) -> Option<u32> + Send + Sync + 'static,
    name_of: impl Fn(u32) -> Option<String> + Send + Sync + 'static,
) -> Vec<Function> {
    let value = Arc::new(move |oid: u32| {
        Value::Reg(
            oid,
            name_of(oid).unwrap_or_else(|| {
                if oid == 0 {
                    "-".to_owned()
                } else {
                    oid.to_string()
                }
            }),
        )
    });
    if let Some(ty) = function.strip_prefix("to_") {
        let lookup = move |args: &Args<'_>| Ok(oid_of(&relation_name(args.text(0))?).map(&*value));
        return vec![Function::new(&format!("{function}(text) -> {ty}"), lookup)];
    }
    let from_oid = Arc::clone(&value);
    let from_text = move |args: &Args<'_>| {
        let text = args.text(0);
        if let Some(oid) = text.parse().ok().or((text == "-").then_some(0)) {
            return Ok(value(oid));
        }
        let name = relation_name(text)?;
        oid_of(&name).map(&*value).ok_or_else(|| {
            let parts: Vec<_> = name.iter().map(Name::folded).collect();
            Error::new(
                state,
                format!("{kind} \"{}\" does not exist", parts.join(".")),
            )
        })
    };
    vec![
        Function::new(&format!("{function}(text) -> {function}"), from_text),
        Function::new(&format!("{function}(oid) -> {function}"), move |args| {
            Ok(from_oid(oid(args)))
        }),
    ]
}

/// Unlike a statement, this text may leave a name such as `logs-2024` without quotes.
fn relation_name(text: &str) -> Result<Vec<Name>> {
    parse_name(text).or_else(|_| {
        let parts: Vec<_> = text
            .trim()
            .split('.')
            .map(|part| Name {
                text: part.to_owned(),
                quoted: false,
            })
            .collect();
        let is_plain = |part: &Name| !part.text.is_empty() && !part.text.contains([' ', '"']);
        if parts.iter().all(is_plain) {
            Ok(parts)
        } else {
            Err(Error::new(SqlState::InvalidName, "invalid name syntax"))
        }
    })
}

fn oid(args: &Args<'_>) -> u32 {
    args.int(0) as u32
}
