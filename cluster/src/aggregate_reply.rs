//! The result of an aggregation or one of its buckets, borrowed from the reply's text.

use std::borrow::Cow;

use crate::json::{Json, JsonKind, Scalar};
use crate::{Error, Result};

/// Members that a kind of aggregation does not have are zero, null or empty.
#[derive(Debug, Default)]
pub struct AggregateReply<'a> {
    /// One value, or one per source of a composite.
    pub key: Vec<Scalar<'a>>,
    /// The key as it came, to continue a composite after it.
    pub key_text: &'a str,
    pub doc_count: u64,
    /// Documents in buckets that a `terms` left out.
    pub other_doc_count: u64,
    pub buckets: Vec<Self>,
    /// How many values a `stats` or `value_count` saw.
    pub count: u64,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub sum: Option<f64>,
    pub percentile: Option<f64>,
    children: Vec<(Cow<'a, str>, Self)>,
}

impl<'a> AggregateReply<'a> {
    pub fn child(&self, name: &str) -> Result<&Self> {
        let found = self.children.iter().find(|(child, _)| child == name);
        let missing = || Error::Malformed(format!("it lacks the aggregation {name}"));
        found.map(|(_, reply)| reply).ok_or_else(missing)
    }

    pub(crate) fn read(json: &mut Json<'a>) -> Result<Self> {
        let mut reply = Self::default();
        json.enter_object()?;
        while let Some(name) = json.key()? {
            match &*name {
                "key" => reply.read_key(json)?,
                "doc_count" => reply.doc_count = json.count()?,
                "sum_other_doc_count" => reply.other_doc_count = json.count()?,
                "count" | "value" => reply.count = json.count()?,
                "min" => reply.min = json.scalar()?.parse(),
                "max" => reply.max = json.scalar()?.parse(),
                "sum" => reply.sum = json.scalar()?.parse(),
                "values" => {
                    json.enter_object()?;
                    while json.key()?.is_some() {
                        reply.percentile = reply.percentile.or(json.scalar()?.parse());
                    }
                }
                "buckets" if json.shape()? == JsonKind::Object => {
                    json.enter_object()?;
                    while json.key()?.is_some() {
                        reply = Self::read(json)?;
                    }
                }
                "buckets" => {
                    json.enter_array()?;
                    while json.has_element()? {
                        reply.buckets.push(Self::read(json)?);
                    }
                }
                "after_key" | "meta" => drop(json.skip()?),
                _ if json.shape()? == JsonKind::Object => {
                    reply.children.push((name, Self::read(json)?))
                }
                _ => drop(json.skip()?),
            }
        }
        Ok(reply)
    }

    fn read_key(&mut self, json: &mut Json<'a>) -> Result<()> {
        if json.shape()? == JsonKind::Scalar {
            self.key = vec![json.scalar()?];
            return Ok(());
        }
        self.key_text = json.clone().skip()?;
        json.enter_object()?;
        while json.key()?.is_some() {
            self.key.push(json.scalar()?);
        }
        Ok(())
    }
}
