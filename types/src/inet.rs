//! PostgreSQL's `inet` and `cidr`: an IP address with a prefix length.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::{Error, Result, Type, Value, err};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inet {
    pub address: IpAddr,
    pub prefix: u8,
}

impl Inet {
    pub fn parse(text: &str, ty: &Type) -> Result<Self> {
        let inet = Self::read(text, *ty == Type::Cidr).ok_or_else(|| Error::bad_input(ty, text))?;
        if *ty == Type::Cidr && inet != inet.network() {
            return Err(
                err!(InvalidTextRepresentation, "invalid cidr value: \"{text}\"")
                    .with_detail("Value has bits set to right of mask."),
            );
        }
        Ok(inet)
    }

    fn read(text: &str, is_cidr: bool) -> Option<Self> {
        let (address, prefix) = match text.split_once('/') {
            Some((address, prefix)) => (address, Some(prefix.parse::<u8>().ok()?)),
            None => (text, None),
        };
        if address.contains(':') {
            return Self::new(IpAddr::V6(address.parse().ok()?), prefix.unwrap_or(128));
        }
        let mut octets = address
            .split('.')
            .map(|octet| octet.parse::<u8>().ok().filter(|_| !octet.starts_with('+')))
            .collect::<Option<Vec<_>>>()?;
        // A network may leave out the octets that its prefix does not reach.
        let is_complete = octets.len() == 4
            || prefix.is_some_and(|prefix| is_cidr || usize::from(prefix) / 8 <= octets.len());
        (is_complete && octets.len() <= 4).then_some(())?;
        octets.resize(4, 0);
        Self::from_octets(&octets, prefix.unwrap_or(32))
    }

    /// `None` if the prefix is longer than the address.
    pub fn new(address: IpAddr, prefix: u8) -> Option<Self> {
        Some(Self { address, prefix }).filter(|inet| prefix <= inet.width())
    }

    pub(crate) fn from_octets(octets: &[u8], prefix: u8) -> Option<Self> {
        let address = <[u8; 4]>::try_from(octets)
            .map(IpAddr::from)
            .or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from));
        Self::new(address.ok()?, prefix)
    }

    /// Reads the text that an `inet` or `cidr` [`Value`] holds. Panics on any other text.
    pub fn of(text: &str) -> Self {
        Self::read(text, false).expect("an inet value holds an address")
    }

    pub fn to_value(self, ty: &Type) -> Value {
        Value::Text(if *ty == Type::Cidr || self.prefix < self.width() {
            self.to_string()
        } else {
            self.host()
        })
    }

    /// The number of bits in the address: 32 or 128.
    pub fn width(self) -> u8 {
        if self.address.is_ipv4() { 32 } else { 128 }
    }

    pub(crate) fn octets(self) -> Vec<u8> {
        match self.address {
            IpAddr::V4(address) => address.octets().into(),
            IpAddr::V6(address) => address.octets().into(),
        }
    }

    /// The address as a number.
    pub fn bits(self) -> u128 {
        match self.address {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits(),
        }
    }

    pub fn with_bits(self, bits: u128) -> Self {
        let address = if self.address.is_ipv4() {
            Ipv4Addr::from_bits(bits as u32).into()
        } else {
            Ipv6Addr::from_bits(bits).into()
        };
        Self { address, ..self }
    }

    /// The bits of the address that come after the prefix.
    pub fn host_mask(self) -> u128 {
        u128::MAX
            .checked_shr(u32::from(128 - self.width() + self.prefix))
            .unwrap_or(0)
    }

    /// The address with the bits after the prefix cleared.
    pub fn network(self) -> Self {
        self.with_bits(self.bits() & !self.host_mask())
    }

    /// Whether `other` lies within this network or is it.
    pub fn contains(self, other: Self) -> bool {
        self.width() == other.width()
            && self.prefix <= other.prefix
            && Self {
                prefix: self.prefix,
                ..other
            }
            .network()
                == self.network()
    }

    /// The address as text, without the prefix length.
    pub fn host(self) -> String {
        match self.address {
            // PostgreSQL writes an IPv4-compatible address with a dotted tail.
            IpAddr::V6(address) if (1 << 16..1 << 32).contains(&address.to_bits()) => {
                format!("::{}", Ipv4Addr::from_bits(address.to_bits() as u32))
            }
            address => address.to_string(),
        }
    }

    /// Orders by family, network, prefix length and then address.
    pub(crate) fn write_sort_key(self, out: &mut Vec<u8>) {
        out.push(self.width());
        out.extend(self.network().octets());
        out.push(self.prefix);
        out.extend(self.octets());
    }

    pub(crate) fn from_sort_key(key: &[u8]) -> Option<Self> {
        let (prefix, octets) = key
            .get(1 + usize::from(key.first()? / 8)..)?
            .split_first()?;
        Self::from_octets(octets, *prefix)
    }
}

/// With the prefix length, even if it is the whole address.
impl fmt::Display for Inet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.host(), self.prefix)
    }
}
