//! Reads one search reply in a single pass, and refuses it unless it is complete.

use bytes::Bytes;
use serde_json::Value;

use crate::json::{Json, JsonKind};
use crate::{AggregateReply, Error, Refusal, Result};

/// Takes the hits of a reply as they are parsed.
pub trait HitReader: Send {
    type Error: From<Error> + Send;

    /// Reads or skips the value of one member of a hit, such as `_id` or `_source`.
    fn member(&mut self, name: &str, json: &mut Json<'_>) -> Result<(), Self::Error>;

    fn end_hit(&mut self) -> Result<(), Self::Error>;
}

/// For a search that asks for no hits.
#[derive(Debug)]
pub struct NoHits;

impl HitReader for NoHits {
    type Error = Error;

    fn member(&mut self, _name: &str, json: &mut Json<'_>) -> Result<()> {
        json.skip().map(drop)
    }

    fn end_hit(&mut self) -> Result<()> {
        Ok(())
    }
}

#[derive(Debug, Default)]
pub struct Page {
    pub hits: usize,
    /// The size of the reply.
    pub bytes: u64,
    total: Option<u64>,
    /// The `aggregations` member and whatever follows it.
    aggregations: Bytes,
    pub(crate) last_sort: Option<String>,
}

impl Page {
    /// The exact number of matches. The search must have asked for it.
    pub fn total(&self) -> Result<u64> {
        self.total
            .ok_or_else(|| Error::Incomplete("its count of matches is not exact".to_owned()))
    }

    /// The top-level aggregations, as the children of the result.
    pub fn aggregations(&self) -> Result<AggregateReply<'_>> {
        if self.aggregations.is_empty() {
            return Ok(AggregateReply::default());
        }
        AggregateReply::read(&mut Json::new(utf8(&self.aggregations)?))
    }

    /// `on_cursor_id` hears of a scroll or snapshot id even if the page then proves bad, so that
    /// it can be closed.
    pub(crate) fn read<R: HitReader>(
        body: &Bytes,
        reader: &mut R,
        mut on_cursor_id: impl FnMut(&str),
    ) -> Result<Self, R::Error> {
        let mut page = Self {
            bytes: body.len() as u64,
            ..Self::default()
        };
        let mut json = Json::new(utf8(body)?);
        let (mut saw_shards, mut saw_hits) = (false, false);
        json.enter_object()?;
        while let Some(key) = json.key()? {
            match &*key {
                "_scroll_id" | "pit_id" => {
                    on_cursor_id(json.scalar()?.as_text().unwrap_or_default())
                }
                "timed_out" if json.clone().skip()? != "false" => {
                    return Err(Error::Incomplete("the search timed out".to_owned()).into());
                }
                "_shards" => {
                    check_shards(&serde_json::from_str(json.skip()?).map_err(Error::from)?)?;
                    saw_shards = true;
                }
                "_clusters" => check_clusters(json.skip()?)?,
                "hits" => {
                    page.read_hits(&mut json, reader)?;
                    saw_hits = true;
                }
                "aggregations" => page.aggregations = body.slice_ref(json.skip()?.as_bytes()),
                _ => drop(json.skip()?),
            }
        }
        if !(saw_shards && saw_hits) {
            return Err(Error::Malformed("it is not a search result".to_owned()).into());
        }
        Ok(page)
    }

    fn read_hits<R: HitReader>(
        &mut self,
        json: &mut Json<'_>,
        reader: &mut R,
    ) -> Result<(), R::Error> {
        let mut last_sort = None;
        json.enter_object()?;
        while let Some(key) = json.key()? {
            match &*key {
                "total" => self.total = read_total(json)?,
                "hits" => {
                    json.enter_array()?;
                    while json.has_element()? {
                        json.enter_object()?;
                        while let Some(member) = json.key()? {
                            match &*member {
                                "sort" => last_sort = Some(json.skip()?),
                                name => reader.member(name, json)?,
                            }
                        }
                        reader.end_hit()?;
                        self.hits += 1;
                    }
                }
                _ => drop(json.skip()?),
            }
        }
        self.last_sort = last_sort.map(str::to_owned);
        Ok(())
    }
}

fn utf8(bytes: &[u8]) -> Result<&str> {
    std::str::from_utf8(bytes).map_err(|error| Error::Malformed(error.to_string()))
}

fn read_total(json: &mut Json<'_>) -> Result<Option<u64>> {
    if json.shape()? == JsonKind::Scalar {
        return Ok(json.scalar()?.parse());
    }
    let total: Value = serde_json::from_str(json.skip()?)?;
    Ok(total["value"]
        .as_u64()
        .filter(|_| total["relation"] == "eq"))
}

/// A lost shard can show as `failed: 0`, so the successful ones are counted too.
pub(crate) fn check_shards(shards: &Value) -> Result<()> {
    let count = |name: &str| shards[name].as_u64().unwrap_or(0);
    let missing = count("total")
        .saturating_sub(count("successful"))
        .max(count("failed"));
    if missing == 0 {
        return Ok(());
    }
    let mut message = format!("{missing} of {} shards failed", count("total"));
    let cause = Refusal::from_error(500, &shards["failures"][0]["reason"]).reason;
    if !cause.is_empty() {
        message = format!("{message}: {cause}");
    }
    Err(Error::Incomplete(message))
}

fn check_clusters(text: &str) -> Result<()> {
    let clusters: Value = serde_json::from_str(text)?;
    if clusters["successful"] == clusters["total"] {
        return Ok(());
    }
    Err(Error::Incomplete("a remote cluster was skipped".to_owned()))
}
