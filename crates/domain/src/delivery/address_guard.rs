//! Keeps a customer's callback from reaching into the network that Wardbell runs in.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use thiserror::Error;
use url::{Host, Url};

use crate::organization::Mode;

const fn v4(a: u8, b: u8, c: u8, prefix: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), prefix)
}

const fn v6(a: u16, b: u16, prefix: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), prefix)
}

const SPECIAL_V4: [Ipv4Net; 14] = [
    v4(0, 0, 0, 8),       // this network
    v4(10, 0, 0, 8),      // private
    v4(100, 64, 0, 10),   // carrier-grade NAT
    v4(127, 0, 0, 8),     // loopback
    v4(169, 254, 0, 16),  // link-local
    v4(172, 16, 0, 12),   // private
    v4(192, 0, 0, 24),    // protocol assignments
    v4(192, 0, 2, 24),    // documentation
    v4(192, 88, 99, 24),  // 6to4 relays
    v4(192, 168, 0, 16),  // private
    v4(198, 18, 0, 15),   // benchmarks
    v4(198, 51, 100, 24), // documentation
    v4(203, 0, 113, 24),  // documentation
    v4(224, 0, 0, 3),     // multicast, reserved and broadcast
];

/// Loopback, unique-local, link-local, multicast and NAT64 addresses all lie outside it.
const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);

const SPECIAL_V6: [Ipv6Net; 4] = [
    v6(0x2001, 0, 23),     // protocol assignments: Teredo, benchmarks
    v6(0x2001, 0xdb8, 32), // documentation
    v6(0x2002, 0, 16),     // 6to4
    v6(0x3fff, 0, 20),     // documentation
];

const LONGEST_URL: usize = 2048;

#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
pub enum Refusal {
    #[error("must be an absolute http or https URL of at most {LONGEST_URL} characters")]
    NotAUrl,
    #[error("must not hold a user name or password")]
    Credentials,
    #[error("must use https in production, unless the operator allows its address with --allow-callback-net")]
    PlainHttp,
    #[error("is a private or reserved address, which only the operator can allow, with --allow-callback-net")]
    PrivateAddress,
}

/// The addresses that one callback may be sent to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reach {
    PublicOrAllowed,
    /// Plain HTTP in production must not cross the internet.
    AllowedOnly,
}

#[derive(Clone, Debug, Default)]
pub struct AddressGuard {
    pub allowed: Vec<IpNet>,
}

impl AddressGuard {
    /// Checks what the URL itself shows. A host name is checked by [`Self::admit`] each time it is resolved.
    pub fn check_url(&self, text: &str, mode: Mode) -> Result<(Url, Reach), Refusal> {
        let url = Url::parse(text).ok().filter(|_| text.len() <= LONGEST_URL).ok_or(Refusal::NotAUrl)?;
        let reach = match (url.scheme(), mode) {
            ("https", _) | ("http", Mode::Sandbox) => Reach::PublicOrAllowed,
            ("http", Mode::Production) => Reach::AllowedOnly,
            _ => return Err(Refusal::NotAUrl),
        };
        if !url.username().is_empty() || url.password().is_some() {
            return Err(Refusal::Credentials);
        }
        match url.host().ok_or(Refusal::NotAUrl)? {
            Host::Ipv4(address) => self.admit(address.into(), reach)?,
            Host::Ipv6(address) => self.admit(address.into(), reach)?,
            Host::Domain(name) if reach == Reach::AllowedOnly && !self.may_hold(name) => {
                return Err(Refusal::PlainHttp);
            }
            Host::Domain(_) => {}
        }
        Ok((url, reach))
    }

    /// Whether a name could resolve into an allowed range. Of all names, only `localhost` counts as loopback.
    fn may_hold(&self, name: &str) -> bool {
        self.allowed.iter().any(|net| name == "localhost" || !net.addr().is_loopback())
    }

    pub fn admit(&self, address: IpAddr, reach: Reach) -> Result<(), Refusal> {
        let address = address.to_canonical();
        if self.allowed.iter().any(|net| net.contains(&address)) {
            Ok(())
        } else if !is_public(address) {
            Err(Refusal::PrivateAddress)
        } else if reach == Reach::AllowedOnly {
            Err(Refusal::PlainHttp)
        } else {
            Ok(())
        }
    }
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !SPECIAL_V4.iter().any(|net| net.contains(&address)),
        IpAddr::V6(address) => {
            GLOBAL_V6.contains(&address) && !SPECIAL_V6.iter().any(|net| net.contains(&address))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(allowed: &[&str], url: &str, mode: Mode) -> Result<Reach, Refusal> {
        let guard = AddressGuard { allowed: allowed.iter().map(|net| net.parse().unwrap()).collect() };
        guard.check_url(url, mode).map(|(_, reach)| reach)
    }

    #[test]
    fn special_addresses_are_refused_however_they_are_written() {
        let hosts = "127.0.0.1 127.1 2130706433 0x7f000001 0177.0.0.1 0.0.0.0 10.2.3.4 172.31.0.1 192.168.1.1 \
            169.254.1.1 100.64.0.1 198.19.0.1 192.0.2.1 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255 \
            [::] [::1] [fc00::1] [fe80::1] [ff02::1] [2002:7f00:1::] [64:ff9b::7f00:1] [2001:db8::1] [2001::1] \
            [::ffff:10.0.0.1] [::10.0.0.1]";
        for host in hosts.split_whitespace() {
            assert_eq!(
                check(&[], &format!("https://{host}/"), Mode::Sandbox),
                Err(Refusal::PrivateAddress),
                "{host}"
            );
        }
    }

    #[test]
    fn public_addresses_and_names_pass() {
        for host in ["172.32.0.1", "100.128.0.1", "[2600::1]", "[::ffff:172.32.0.1]", "hooks.example.org"] {
            assert!(check(&[], &format!("https://{host}/"), Mode::Production).is_ok(), "{host}");
        }
    }

    #[test]
    fn the_allow_list_opens_just_its_ranges() {
        assert!(check(&["127.0.0.1/32"], "http://[::ffff:127.0.0.1]:9/", Mode::Production).is_ok());
        assert_eq!(
            check(&["127.0.0.1/32"], "http://127.0.0.2/", Mode::Sandbox),
            Err(Refusal::PrivateAddress)
        );
    }

    #[test]
    fn production_uses_plain_http_only_inside_the_allow_list() {
        let production = |allowed, url| check(allowed, url, Mode::Production);
        assert_eq!(production(&["10.0.0.0/8"], "http://172.32.0.1/"), Err(Refusal::PlainHttp));
        assert_eq!(production(&["127.0.0.1/32"], "http://hooks.example.org/"), Err(Refusal::PlainHttp));
        assert_eq!(production(&["127.0.0.1/32"], "http://localhost/"), Ok(Reach::AllowedOnly));
        assert_eq!(production(&["10.0.0.0/8"], "http://hooks.internal/"), Ok(Reach::AllowedOnly));
        assert_eq!(check(&[], "http://hooks.example.org/", Mode::Sandbox), Ok(Reach::PublicOrAllowed));
    }

    #[test]
    fn other_schemes_and_credentials_are_refused() {
        for url in ["ftp://example.org/", "file:///x", "/hook", ""] {
            assert_eq!(check(&[], url, Mode::Sandbox), Err(Refusal::NotAUrl));
        }
        assert_eq!(check(&[], "https://me:pw@example.org/", Mode::Sandbox), Err(Refusal::Credentials));
    }
}
