//! The networks of `--allow` and `--deny`.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::log::{Diagnostics, Location};
use crate::sys_term::HOST;

/// A range of IPv4 or IPv6 addresses that share a prefix.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Network {
    first: IpAddr,
    length: u8,
}

impl Network {
    /// The network of `length` bits, or of all that it has, around an address.
    pub fn around(address: IpAddr, length: u8) -> Self {
        let length = length.min(width(address));
        let mask = u128::MAX.checked_shl((width(address) - length).into()).unwrap_or(0);
        let first = match address {
            IpAddr::V4(v4) => Ipv4Addr::from_bits(v4.to_bits() & mask as u32).into(),
            IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() & mask).into(),
        };
        Self { first, length }
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let (address, length) = text.split_once('/').map_or((text, None), |(a, l)| (a, Some(l)));
        let address: IpAddr = address.parse().map_err(|_| "not an address, or address/length")?;
        let most = width(address);
        let is_plain = |digits: &&str| digits.bytes().all(|byte| byte.is_ascii_digit());
        let length = match length {
            None => Some(most),
            Some(mask) if address.is_ipv4() && mask.contains('.') => {
                Some(mask_length(mask).ok_or("not a netmask, such as 255.255.255.0")?)
            }
            Some(digits) => Some(digits).filter(is_plain).and_then(|digits| digits.parse().ok()),
        };
        let length = length
            .filter(|&length| length <= most)
            .ok_or(format!("the length is not 0 to {most}"))?;
        let network = Self::around(address, length);
        if network.first != address {
            return Err(format!("the address is longer than its length; write {network}"));
        }
        // Clients with a mapped address are known by their IPv4 one.
        let first = address.to_canonical();
        Ok(Self { first, length: length - (most - width(first)) })
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        Self::around(address, self.length) == *self
    }

    /// Why no client in this network can connect to a listener at `address`, if none can.
    fn cannot_reach(&self, address: IpAddr) -> Option<&'static str> {
        let address = address.to_canonical();
        let takes_both = HOST.is_dual_stack && address == Ipv6Addr::UNSPECIFIED;
        if address.is_ipv4() && self.first.is_ipv6() {
            Some(if address.is_unspecified() {
                "the listener is IPv4; add -6"
            } else {
                "the listener is IPv4"
            })
        } else if address.is_ipv6() && self.first.is_ipv4() && !takes_both {
            Some("the listener is IPv6")
        } else {
            let is_remote = !self.first.is_loopback() && !self.contains(address);
            (address.is_loopback() && is_remote).then_some("the listener is on loopback")
        }
    }
}

/// The number of leading ones in a dotted netmask that has no other ones.
fn mask_length(text: &str) -> Option<u8> {
    let mask = text.parse::<Ipv4Addr>().ok()?.to_bits();
    (mask.leading_ones() == mask.count_ones()).then_some(mask.count_ones() as u8)
}

fn width(address: IpAddr) -> u8 {
    if address.is_ipv4() { 32 } else { 128 }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.first, self.length)
    }
}

/// The lists of `--allow` and `--deny`.
#[derive(Debug, Clone)]
pub struct Access {
    pub allowed: Vec<Network>,
    pub denied: Vec<Network>,
}

impl Access {
    /// Why a client is kept out, if it is. One with no address is in no network.
    pub fn denial_reason(&self, address: Option<IpAddr>) -> Option<String> {
        let holds = |network: &&Network| address.is_some_and(|address| network.contains(address));
        if let Some(network) = self.denied.iter().find(holds) {
            return Some(format!("--deny {network}"));
        }
        let is_allowed = self.allowed.is_empty() || self.allowed.iter().any(|n| holds(&n));
        (!is_allowed).then(|| "in no network of --allow".into())
    }

    /// Reports each allowed network that can have no client. `listeners` is empty if they are not
    /// known. It is only a note while another network can have clients.
    pub fn unreachable_networks(&self, listeners: &[SocketAddr]) -> Diagnostics {
        let reason = |network: &Network| {
            let covers = |denied: &&Network| {
                denied.length <= network.length && denied.contains(network.first)
            };
            if let Some(denied) = self.denied.iter().find(covers) {
                return Some(format!("--deny {denied} comes first"));
            }
            let mut reasons = listeners.iter().map(|address| network.cannot_reach(address.ip()));
            reasons.try_fold(None, |_, reason| reason.map(Some))?.map(String::from)
        };
        let serves_no_one = self.allowed.iter().all(|network| reason(network).is_some());
        let mut found = Diagnostics::default();
        for network in &self.allowed {
            let Some(reason) = reason(network) else { continue };
            let flag = Location::flag(format!("--allow {network}"));
            let message = format!("no client from there is served, because {reason}");
            found.add(if serves_no_one { flag.warning(message) } else { flag.note(message) });
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_holds_its_own_addresses_and_none_of_the_other_family() {
        for (network, inside, outside) in [
            ("192.0.2.7", "192.0.2.7", "192.0.2.6"),
            ("192.0.2.128/25", "192.0.2.255", "192.0.2.127"),
            ("192.0.2.128/255.255.255.128", "192.0.2.255", "192.0.2.127"),
            ("0.0.0.0/0", "255.255.255.255", "::"),
            ("::/0", "ffff::1", "0.0.0.0"),
            ("2001:db8::/33", "2001:db8:7fff::1", "2001:db8:8000::"),
            ("::ffff:192.0.2.0/120", "192.0.2.9", "192.0.3.0"),
            ("::1", "::1", "0.0.0.1"),
        ] {
            let holds =
                |address: &str| Network::parse(network).unwrap().contains(address.parse().unwrap());
            assert!(holds(inside) && !holds(outside), "{network}");
        }
    }

    #[test]
    fn what_could_mean_two_things_is_malformed() {
        let texts = "desk 10 10. 10/8 010.0.0.1 10.0.0.0/ 10.0.0.0/+8 10.0.0.0/33 10.0.0.1/8 \
            10.0.0.0/255.0.255.0 10.0.0.0/0.255.255.255 ::/255.0.0.0 [::1] ::/129 fe80::1%lo ::ffff:0:0/95 ";
        for text in texts.split(' ') {
            assert!(Network::parse(text).is_err(), "{text}");
        }
    }
}
