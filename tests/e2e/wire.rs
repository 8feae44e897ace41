//! A client that shows each message of PostgreSQL's protocol, which drivers hide.

use std::collections::BTreeMap;
use std::time::Duration;
use std::{fmt, io};

use bytes::{Buf, BufMut, Bytes, BytesMut};
use postgres_protocol::IsNull;
use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_postgres::config::Host;
use tokio_postgres::types::{Kind, Type};

const PATIENCE: Duration = Duration::from_secs(90);

pub(crate) const TEXT: i16 = 0;
pub(crate) const BINARY: i16 = 1;

pub(crate) struct Wire {
    stream: BufReader<TcpStream>,
    /// The process id and secret that a cancel request must carry.
    pub(crate) key: (i32, i32),
    /// The parameters reported at startup.
    pub(crate) parameters: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Request<'a> {
    Query(&'a str),
    /// A statement's name, its text and the declared types of its parameters.
    Parse(&'a str, &'a str, &'a [u32]),
    Bind {
        portal: &'a str,
        statement: &'a str,
        formats: &'a [i16],
        values: &'a [Option<&'a [u8]>],
        results: &'a [i16],
    },
    DescribeStatement(&'a str),
    DescribePortal(&'a str),
    /// A portal and its row limit; 0 means none.
    Execute(&'a str, i32),
    CloseStatement(&'a str),
    ClosePortal(&'a str),
    Flush,
    Sync,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reply {
    Columns(Vec<Column>),
    Row(Vec<Option<Bytes>>),
    Complete(String),
    Error(Report),
    Notice(Report),
    Parameter(String, String),
    Key(i32, i32),
    CopyData(Bytes),
    /// The transaction status: `I`, `T` or `E`.
    Ready(char),
    /// Any other message, by name and content.
    Other(String),
    /// The connection closed or fell silent.
    Lost(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Column {
    pub(crate) name: String,
    oid: u32,
    modifier: i32,
    format: i16,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Report {
    pub(crate) code: String,
    pub(crate) message: String,
    pub(crate) position: String,
}

impl Wire {
    pub(crate) async fn connect(url: &str) -> Self {
        Self::connect_with(url, &[]).await.unwrap()
    }

    /// Connects with more parameters in the startup packet.
    pub(crate) async fn connect_with(url: &str, more: &[(&str, &str)]) -> Result<Self, Report> {
        let config: tokio_postgres::Config = url.parse().unwrap();
        let Host::Tcp(host) = &config.get_hosts()[0] else {
            panic!("{url} names no host");
        };
        let address = (host.as_str(), config.get_ports()[0]);
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let login = [
            ("user", config.get_user().unwrap()),
            ("database", config.get_dbname().unwrap()),
        ];
        let mut packet = BytesMut::new();
        frontend::startup_message(login.iter().chain(more).copied(), &mut packet).unwrap();
        stream.write_all(&packet).await.unwrap();
        let mut wire = Self {
            stream: BufReader::new(stream),
            key: (0, 0),
            parameters: BTreeMap::new(),
        };
        for reply in wire.until_ready().await {
            match reply {
                Reply::Parameter(name, value) => drop(wire.parameters.insert(name, value)),
                Reply::Key(process, secret) => wire.key = (process, secret),
                Reply::Error(report) => return Err(report),
                Reply::Lost(reason) => panic!("{url}: {reason}"),
                _ => {}
            }
        }
        Ok(wire)
    }

    pub(crate) async fn query(&mut self, sql: &str) -> Vec<Reply> {
        self.exchange(&[Request::Query(sql)]).await
    }

    /// Sends all requests at once, and reads up to the last ReadyForQuery that they call for.
    pub(crate) async fn exchange(&mut self, requests: &[Request<'_>]) -> Vec<Reply> {
        self.send(requests).await;
        let mut replies = Vec::new();
        for request in requests {
            if matches!(request, Request::Query(_) | Request::Sync) {
                replies.extend(self.until_ready().await);
            }
        }
        replies
    }

    pub(crate) async fn send(&mut self, requests: &[Request<'_>]) {
        let mut buffer = BytesMut::new();
        for request in requests {
            request.encode(&mut buffer).unwrap();
        }
        self.stream.write_all(&buffer).await.unwrap();
    }

    pub(crate) async fn until_ready(&mut self) -> Vec<Reply> {
        let mut replies = Vec::new();
        while !matches!(replies.last(), Some(Reply::Ready(_) | Reply::Lost(_))) {
            replies.push(self.receive().await);
        }
        replies
    }

    pub(crate) async fn receive(&mut self) -> Reply {
        let read = async {
            let tag = self.stream.read_u8().await?;
            let mut body = vec![0; self.stream.read_u32().await? as usize - 4];
            self.stream.read_exact(&mut body).await?;
            io::Result::Ok(Reply::decode(tag, body.into()))
        };
        match tokio::time::timeout(PATIENCE, read).await {
            Ok(reply) => reply.unwrap_or_else(|error| Reply::Lost(error.to_string())),
            Err(_) => Reply::Lost("no answer".into()),
        }
    }

    /// Sends a cancel request with `key` on a second connection, and waits until that closes.
    pub(crate) async fn cancel(&self, (process, secret): (i32, i32)) {
        let address = self.stream.get_ref().peer_addr().unwrap();
        let mut stream = TcpStream::connect(address).await.unwrap();
        let mut packet = BytesMut::new();
        frontend::cancel_request(process, secret, &mut packet);
        stream.write_all(&packet).await.unwrap();
        let closed = tokio::time::timeout(PATIENCE, stream.read(&mut [0])).await;
        assert!(matches!(closed, Ok(Ok(0))), "after a cancel: {closed:?}");
    }
}

impl<'a> Request<'a> {
    /// What a driver sends to run a statement once, given the formats of parameters and results.
    pub(crate) fn once(
        sql: &'a str,
        formats: &'a [i16],
        values: &'a [Option<&'a [u8]>],
        results: &'a [i16],
    ) -> [Self; 5] {
        let bind = Self::Bind {
            portal: "",
            statement: "",
            formats,
            values,
            results,
        };
        [
            Self::Parse("", sql, &[]),
            bind,
            Self::DescribePortal(""),
            Self::Execute("", 0),
            Self::Sync,
        ]
    }

    fn encode(self, out: &mut BytesMut) -> io::Result<()> {
        match self {
            Self::Query(sql) => frontend::query(sql, out)?,
            Self::Parse(name, sql, types) => frontend::parse(name, sql, types.to_vec(), out)?,
            Self::Bind {
                portal,
                statement,
                formats,
                values,
                results,
            } => {
                let write = |value: &Option<&[u8]>, out: &mut BytesMut| {
                    out.put_slice(value.unwrap_or_default());
                    Ok(value.map_or(IsNull::Yes, |_| IsNull::No))
                };
                let (formats, results) = (formats.to_vec(), results.to_vec());
                frontend::bind(portal, statement, formats, values, write, results, out)
                    .map_err(|_| io::Error::other("cannot encode Bind"))?;
            }
            Self::DescribeStatement(name) => frontend::describe(b'S', name, out)?,
            Self::DescribePortal(name) => frontend::describe(b'P', name, out)?,
            Self::Execute(portal, limit) => frontend::execute(portal, limit, out)?,
            Self::CloseStatement(name) => frontend::close(b'S', name, out)?,
            Self::ClosePortal(name) => frontend::close(b'P', name, out)?,
            Self::Flush => frontend::flush(out),
            Self::Sync => frontend::sync(out),
        }
        Ok(())
    }
}

impl Reply {
    fn decode(tag: u8, mut body: Bytes) -> Self {
        let body = &mut body;
        let other = |name: &str| Self::Other(name.into());
        match tag {
            b'T' => Self::Columns(list(body, Column::decode)),
            b'D' => Self::Row(list(body, |body| {
                let length = usize::try_from(body.get_i32()).ok()?;
                Some(body.split_to(length))
            })),
            b'C' => Self::Complete(string(body)),
            b'E' => Self::Error(Report::decode(body)),
            b'N' => Self::Notice(Report::decode(body)),
            b'S' => Self::Parameter(string(body), string(body)),
            b'K' => Self::Key(body.get_i32(), body.get_i32()),
            b'd' => Self::CopyData(body.clone()),
            b'Z' => Self::Ready(body.get_u8().into()),
            b't' => {
                let types = list(body, |body| type_name(body.get_u32()));
                other(&format!("ParameterDescription {}", types.join(", ")))
            }
            b'H' => {
                let (format, columns) = (body.get_u8(), list(body, Bytes::get_i16));
                other(&format!("CopyOutResponse {format} {columns:?}"))
            }
            b'1' => other("ParseComplete"),
            b'2' => other("BindComplete"),
            b'3' => other("CloseComplete"),
            b'n' => other("NoData"),
            b's' => other("PortalSuspended"),
            b'I' => other("EmptyQueryResponse"),
            b'c' => other("CopyDone"),
            _ => other(&format!("{} {body:?}", char::from(tag))),
        }
    }
}

impl Column {
    fn decode(body: &mut Bytes) -> Self {
        let name = string(body);
        let (_table, _attribute) = (body.get_u32(), body.get_i16());
        let (oid, _length) = (body.get_u32(), body.get_i16());
        let (modifier, format) = (body.get_i32(), body.get_i16());
        Self {
            name,
            oid,
            modifier,
            format,
        }
    }
}

/// As `price:numeric(6,2)`.
impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = type_name(self.oid);
        write!(f, "{}:{name}", self.name)?;
        let size = self.modifier - 4;
        match name.as_str() {
            "varchar" | "bpchar" if size >= 0 => write!(f, "({size})")?,
            "numeric" if size >= 0 => write!(f, "({},{})", size >> 16, size & 0xffff)?,
            _ => {}
        }
        if self.format == BINARY {
            f.write_str(" in binary")?;
        }
        Ok(())
    }
}

impl Report {
    fn decode(body: &mut Bytes) -> Self {
        let mut report = Self::default();
        loop {
            match body.get_u8() {
                0 => return report,
                b'C' => report.code = string(body),
                b'M' => report.message = string(body),
                b'P' => report.position = string(body),
                _ => drop(string(body)),
            }
        }
    }
}

fn type_name(oid: u32) -> String {
    match Type::from_oid(oid) {
        Some(known) => match known.kind() {
            Kind::Array(element) => format!("{}[]", element.name()),
            _ => known.name().into(),
        },
        None => oid.to_string(),
    }
}

fn list<T>(body: &mut Bytes, item: impl Fn(&mut Bytes) -> T) -> Vec<T> {
    (0..body.get_u16()).map(|_| item(body)).collect()
}

fn string(body: &mut Bytes) -> String {
    let text = body.split_to(body.iter().position(|&byte| byte == 0).unwrap());
    body.advance(1);
    String::from_utf8(text.into()).unwrap()
}
