//! Reads the statements about a connection: settings, transactions, prepared statements, cursors.

use elastigres_types::{Result, SqlState};
use sqlparser::tokenizer::Token;

use crate::reader::Reader;
use crate::{
    ClientCommand, ClientStatement, Command, Declare, Direction, Discard, Execute, Statement,
    Target, Transaction, TransactionModes,
};

/// Settings that have a spelling of several words.
const SPELLED_OUT: [(&str, &str); 3] = [
    ("time zone", "timezone"),
    ("transaction isolation level", "transaction_isolation"),
    ("session authorization", "session_authorization"),
];

impl Reader<'_> {
    pub(crate) fn session_statement(&mut self) -> Result<Option<Statement>> {
        if let Some(command) = self.client_command()? {
            return Ok(Some(command.into()));
        }
        Ok(Some(if self.eat("set") {
            self.set()?.into()
        } else if self.eat("show") {
            Statement::Show(self.setting()?)
        } else if self.eat("reset") {
            Command::Reset(self.setting()?).into()
        } else if self.eat("execute") {
            Statement::Client(ClientStatement::Execute(self.execute()?))
        } else if self.at("declare") {
            let (declare, sql) = self.with_text(Self::declare)?;
            Statement::Client(ClientStatement::Declare(Declare { sql, ..declare }))
        } else if self.eat("fetch") {
            let (direction, cursor) = self.cursor_movement()?;
            Statement::Client(ClientStatement::Fetch { cursor, direction })
        } else {
            return Ok(None);
        }))
    }

    fn client_command(&mut self) -> Result<Option<ClientCommand>> {
        Ok(Some(if let Some(transaction) = self.transaction()? {
            ClientCommand::Transaction(transaction)
        } else if self.eat("discard") {
            ClientCommand::Discard(self.discard()?)
        } else if self.eat("unlisten") {
            if !self.eat_token(&Token::Mul) {
                self.name()?;
            }
            ClientCommand::Unlisten
        } else if self.at("prepare") {
            let ((name, types, statement), sql) = self.with_text(Self::prepare)?;
            ClientCommand::Prepare {
                name,
                types,
                statement: statement.into(),
                sql,
            }
        } else if self.eat("deallocate") {
            self.eat("prepare");
            ClientCommand::Deallocate(self.target()?)
        } else if self.eat("move") {
            let (direction, cursor) = self.cursor_movement()?;
            ClientCommand::Move { cursor, direction }
        } else if self.eat("close") {
            ClientCommand::Close(self.target()?)
        } else {
            return Ok(None);
        }))
    }

    fn target(&mut self) -> Result<Target> {
        if self.eat("all") {
            Ok(Target::All)
        } else {
            self.folded_name().map(Target::Named)
        }
    }

    fn setting(&mut self) -> Result<Target> {
        if self.eat("all") {
            return Ok(Target::All);
        }
        match SPELLED_OUT.iter().find(|(words, _)| self.eat(words)) {
            Some((_, name)) => Ok(Target::Named((*name).to_owned())),
            None => Ok(Target::Named(self.dotted_name()?.text.to_lowercase())),
        }
    }

    fn set(&mut self) -> Result<Command> {
        if self.eat("session characteristics as transaction") {
            return self
                .transaction_modes()
                .map(Command::SetSessionCharacteristics);
        }
        let local = !self.at("session authorization")
            && self.eat_any(&["session", "local"]) == Some("local");
        if self.at("transaction snapshot") {
            return Err(self.unsupported("SET TRANSACTION SNAPSHOT"));
        }
        if self.at("constraints") {
            return Err(self.unsupported("SET CONSTRAINTS"));
        }
        if self.eat("transaction") {
            return self.transaction_modes().map(Command::SetTransaction);
        }
        let assigns =
            matches!(self.peek_nth(1), Token::Eq | Token::Period) || self.is_word(1, "to");
        let name = if self.eat("time zone") {
            return Ok(Command::Set {
                name: "timezone".into(),
                values: self.time_zone()?,
                local,
            });
        } else if self.eat("session authorization") {
            "session_authorization".into()
        } else if !assigns && self.eat("names") {
            "client_encoding".into()
        } else if !assigns && self.eat("schema") {
            "search_path".into()
        } else if !assigns && self.eat("role") {
            "role".into()
        } else {
            let name = self.dotted_name()?.text.to_lowercase();
            if !self.eat("to") {
                self.expect_token(&Token::Eq)?;
            }
            name
        };
        let values = if self.eat("default") {
            Vec::new()
        } else {
            self.list(Self::value)?
        };
        Ok(Command::Set {
            name,
            values,
            local,
        })
    }

    fn time_zone(&mut self) -> Result<Vec<String>> {
        if self.eat_any(&["default", "local"]).is_some() {
            return Ok(Vec::new());
        }
        if !self.eat("interval") {
            return Ok(vec![self.value()?]);
        }
        let offset = self.string()?;
        let unit = if self.eat_any(&["hour to minute", "hour"]) == Some("hour") {
            " hours"
        } else {
            ""
        };
        Ok(vec![format!("INTERVAL '{offset}{unit}'")])
    }

    fn discard(&mut self) -> Result<Discard> {
        match self.eat_any(&["all", "plans", "sequences", "temp", "temporary"]) {
            Some("all") => Ok(Discard::All),
            Some("plans") => Ok(Discard::Plans),
            Some("sequences") => Ok(Discard::Sequences),
            Some(_) => Ok(Discard::Temporary),
            None => Err(self.unexpected()),
        }
    }

    fn transaction(&mut self) -> Result<Option<Transaction>> {
        if [
            "prepare transaction",
            "commit prepared",
            "rollback prepared",
        ]
        .iter()
        .any(|words| self.at(words))
        {
            return Err(self.unsupported("two-phase commit"));
        }
        if self.eat("start transaction") {
            return Ok(Some(Transaction::Start(self.transaction_modes()?)));
        }
        if self.eat("savepoint") {
            return Ok(Some(Transaction::Savepoint(self.folded_name()?)));
        }
        if self.eat("release") {
            return Ok(Some(Transaction::Release(self.savepoint_name()?)));
        }
        let Some(verb) = self.eat_any(&["begin", "commit", "end", "rollback", "abort"]) else {
            return Ok(None);
        };
        self.eat_any(&["work", "transaction"]);
        if verb == "begin" {
            return Ok(Some(Transaction::Begin(self.transaction_modes()?)));
        }
        if verb == "rollback" && self.eat("to") {
            return Ok(Some(Transaction::RollbackTo(self.savepoint_name()?)));
        }
        let chain = self.eat_any(&["and chain", "and no chain"]) == Some("and chain");
        Ok(Some(match verb {
            "commit" | "end" => Transaction::Commit { chain },
            _ => Transaction::Rollback { chain },
        }))
    }

    fn savepoint_name(&mut self) -> Result<String> {
        if matches!(self.peek_nth(1), Token::Word(_)) {
            self.eat("savepoint");
        }
        self.folded_name()
    }

    fn transaction_modes(&mut self) -> Result<TransactionModes> {
        let mut modes = TransactionModes::default();
        while !self.at_statement_end() {
            if self.eat("isolation level") {
                let levels = [
                    "serializable",
                    "repeatable read",
                    "read committed",
                    "read uncommitted",
                ];
                modes.isolation = Some(self.eat_any(&levels).ok_or_else(|| self.unexpected())?);
            } else if let Some(access) = self.eat_any(&["read only", "read write"]) {
                modes.read_only = Some(access == "read only");
            } else {
                modes.deferrable = Some(!self.eat("not"));
                self.expect("deferrable")?;
            }
            self.eat_token(&Token::Comma);
        }
        Ok(modes)
    }

    fn prepare(&mut self) -> Result<(String, Vec<elastigres_types::Type>, Statement)> {
        self.expect("prepare")?;
        let name = self.folded_name()?;
        let types = self.optional_list(Self::sql_type)?;
        self.expect("as")?;
        if !self.at_query() && !self.at_write() {
            return Err(self.unexpected());
        }
        Ok((name, types, self.statement()?))
    }

    pub(crate) fn execute(&mut self) -> Result<Execute> {
        let name = self.folded_name()?;
        let (_, row) = self.spanned(|reader| reader.optional_list(Self::expression))?;
        let arguments = (!row.is_empty())
            .then(|| self.compose(&[("VALUES", row)]))
            .transpose()?;
        Ok(Execute { name, arguments })
    }

    fn declare(&mut self) -> Result<Declare> {
        self.expect("declare")?;
        let name = self.folded_name()?;
        let choices = ["binary", "insensitive", "asensitive", "no scroll", "scroll"];
        let options: Vec<_> = std::iter::from_fn(|| self.eat_any(&choices)).collect();
        let (binary, scroll) = (options.contains(&"binary"), options.contains(&"scroll"));
        if scroll && options.contains(&"no scroll") {
            let message = "cannot specify both SCROLL and NO SCROLL";
            return Err(self.error(SqlState::InvalidCursorDefinition, message));
        }
        self.expect("cursor")?;
        let hold = self.eat_any(&["with hold", "without hold"]) == Some("with hold");
        self.expect("for")?;
        Ok(Declare {
            name,
            binary,
            scroll,
            hold,
            query: self.query()?,
            sql: String::new(),
        })
    }

    fn cursor_movement(&mut self) -> Result<(Direction, String)> {
        // A lone word is the cursor's name, even if it is `next` or `first`.
        let lone = matches!(self.peek_nth(1), Token::SemiColon | Token::EOF);
        let words = [
            "next", "prior", "first", "last", "absolute", "relative", "forward", "backward",
        ];
        let direction = match if lone {
            Some("next")
        } else {
            self.eat_any(&words)
        } {
            Some("next") => Direction::Forward(1),
            Some("prior") => Direction::Backward(1),
            Some("first") => Direction::Absolute(1),
            Some("last") => Direction::Absolute(-1),
            Some("absolute") => Direction::Absolute(self.integer()?),
            Some("relative") => Direction::Relative(self.integer()?),
            word => {
                let (negative, rows) = match self.eat_integer()? {
                    Some(count) => (count < 0, count.unsigned_abs()),
                    None => (false, if self.eat("all") { u64::MAX } else { 1 }),
                };
                if negative == (word == Some("backward")) {
                    Direction::Forward(rows)
                } else {
                    Direction::Backward(rows)
                }
            }
        };
        self.eat_in();
        Ok((direction, self.folded_name()?))
    }
}
