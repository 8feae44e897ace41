//! Operators and functions on IP addresses.

use elastigres_types::inet::Inet;
use elastigres_types::{Result, Type, Value, bail, err};

use super::Registry;
use crate::Args;
use crate::declaration::Declaration;

type Test = fn(Inet, Inet) -> bool;

pub(super) fn register(registry: &mut Registry) {
    let tests: [(&str, Test); 5] = [
        ("<<=", |left, right| right.contains(left)),
        (">>=", |left, right| left.contains(right)),
        ("<<", |left, right| {
            right.contains(left) && right.prefix < left.prefix
        }),
        (">>", |left, right| {
            left.contains(right) && left.prefix < right.prefix
        }),
        ("inet_same_family", |left, right| {
            left.width() == right.width()
        }),
    ];
    for (name, test) in tests {
        registry.add(&format!("{name}(inet, inet) -> bool"), move |args| {
            Ok(test(address(args), Inet::of(args.text(1))))
        });
    }
    registry
        .add("&&(inet, inet) -> bool", |args| {
            let (left, right) = (address(args), Inet::of(args.text(1)));
            Ok(left.contains(right) || right.contains(left))
        })
        .declare(&[Declaration::CannotFail]);
    registry.add("host(inet) -> text", |args| Ok(address(args).host()));
    registry.add("masklen(inet) -> int4", |args| {
        Ok(i32::from(address(args).prefix))
    });
    registry.add("family(inet) -> int4", |args| {
        Ok(if address(args).address.is_ipv4() {
            4
        } else {
            6
        })
    });
    registry.add("network(inet) -> cidr", |args| {
        Ok(address(args).network().to_value(args.returns))
    });
    registry.add("broadcast(inet) -> inet", |args| {
        Ok(address(args)
            .with_bits(address(args).bits() | address(args).host_mask())
            .to_value(args.returns))
    });
    registry.add("hostmask(inet) -> inet", |args| {
        Ok(mask(address(args), address(args).host_mask()))
    });
    registry.add("netmask(inet) -> inet", |args| {
        Ok(mask(address(args), !address(args).host_mask()))
    });
    for ty in ["inet", "cidr"] {
        registry.add(&format!("set_masklen({ty}, int4) -> {ty}"), |args| {
            let (inet, length) = (address(args), args.int(1));
            let prefix = if length == -1 {
                Some(inet.width())
            } else {
                u8::try_from(length).ok()
            };
            let inet = prefix
                .and_then(|prefix| Inet::new(inet.address, prefix))
                .ok_or_else(|| err!(InvalidParameterValue, "invalid mask length: {length}"))?;
            Ok(if *args.returns == Type::Cidr {
                inet.network()
            } else {
                inet
            }
            .to_value(args.returns))
        });
    }
    registry.add("~(inet) -> inet", |args| {
        Ok(address(args)
            .with_bits(!address(args).bits())
            .to_value(args.returns))
    });
    registry.add("&(inet, inet) -> inet", |args| {
        bitwise(args, |left, right| left & right)
    });
    registry.add("|(inet, inet) -> inet", |args| {
        bitwise(args, |left, right| left | right)
    });
    registry.add("+(inet, int8) -> inet", |args| {
        offset(address(args), args.int(1).into())
    });
    registry.add("-(inet, int8) -> inet", |args| {
        offset(address(args), -i128::from(args.int(1)))
    });
    registry.add("-(inet, inet) -> int8", |args| {
        let (left, right) = (address(args), Inet::of(args.text(1)));
        if left.width() != right.width() {
            bail!(
                InvalidParameterValue,
                "cannot subtract inet values of different sizes"
            );
        }
        Value::integer(
            left.bits()
                .checked_signed_diff(right.bits())
                .unwrap_or(i128::MAX),
            &Type::Int8,
        )
    });
}

fn address(args: &Args) -> Inet {
    Inet::of(args.text(0))
}

fn mask(inet: Inet, bits: u128) -> Value {
    Inet {
        prefix: inet.width(),
        ..inet.with_bits(bits)
    }
    .to_value(&Type::Inet)
}

fn offset(inet: Inet, distance: i128) -> Result<Value> {
    let moved = inet
        .bits()
        .checked_add_signed(distance)
        .filter(|bits| inet.with_bits(*bits).bits() == *bits);
    moved
        .map(|bits| inet.with_bits(bits).to_value(&Type::Inet))
        .ok_or_else(|| err!(NumericValueOutOfRange, "result is out of range"))
}

fn bitwise(args: &Args, operation: fn(u128, u128) -> u128) -> Result<Value> {
    let (left, right) = (address(args), Inet::of(args.text(1)));
    if left.width() != right.width() {
        bail!(
            InvalidParameterValue,
            "cannot combine inet values of different sizes"
        );
    }
    Ok(Inet {
        prefix: left.prefix.max(right.prefix),
        ..left.with_bits(operation(left.bits(), right.bits()))
    }
    .to_value(&Type::Inet))
}
