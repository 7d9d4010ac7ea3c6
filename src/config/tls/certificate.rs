//! What we ask of an X.509 certificate beyond what rustls does.

use std::ops::RangeInclusive;

use time::{Duration, OffsetDateTime};
use x509_parser::extensions::ParsedExtension;
use x509_parser::prelude::{AttributeTypeAndValue, X509Certificate, X509Version};

/// How long before its end a certificate is reported. Automatic renewal happens earlier than this.
const NOTICE: Duration = Duration::days(14);

/// A parsed certificate. Its signature has not been checked.
pub struct Certificate<'a>(X509Certificate<'a>);

impl<'a> Certificate<'a> {
    pub fn parse(der: &'a [u8]) -> Option<Self> {
        x509_parser::parse_x509_certificate(der).ok().map(|(_, parsed)| Self(parsed))
    }

    pub fn is_version_1(&self) -> bool {
        self.0.version() == X509Version::V1
    }

    pub fn issuer(&self) -> &[u8] {
        self.0.issuer().as_raw()
    }

    pub fn subject(&self) -> &[u8] {
        self.0.subject().as_raw()
    }

    pub fn is_self_issued(&self) -> bool {
        self.issuer() == self.subject()
    }

    /// Whether it may issue certificates. OpenSSL too accepts an old root that does not say so.
    pub fn is_authority(&self) -> bool {
        let (Ok(constraints), Ok(usage)) = (self.0.basic_constraints(), self.0.key_usage()) else {
            return false;
        };
        let is_old_root = self.is_self_issued() && (self.is_version_1() || usage.is_some());
        constraints.map_or(is_old_root, |constraints| constraints.value.ca)
            && usage.is_none_or(|usage| usage.value.key_cert_sign())
    }

    /// How many authorities may stand between this one and a client.
    pub fn max_intermediates(&self) -> usize {
        let constraints = self.0.basic_constraints().ok().flatten();
        constraints.and_then(|c| c.value.path_len_constraint).map_or(usize::MAX, |n| n as usize)
    }

    pub fn is_for_clients(&self) -> bool {
        let usage = self.0.extended_key_usage();
        usage.is_ok_and(|usage| usage.is_none_or(|usage| usage.value.client_auth))
    }

    /// Says so if it has a critical extension that rustls does not understand.
    pub fn critical_extension(&self) -> Option<String> {
        use ParsedExtension::*;
        let mut critical = self.0.extensions().iter().filter(|extension| extension.critical);
        let unknown = critical.find(|extension| {
            !matches!(
                extension.parsed_extension(),
                BasicConstraints(_)
                    | CRLDistributionPoints(_)
                    | ExtendedKeyUsage(_)
                    | KeyUsage(_)
                    | NameConstraints(_)
                    | SubjectAlternativeName(_)
            )
        })?;
        let id = unknown.oid.to_id_string();
        Some(format!("has the critical extension {id}, which is not supported"))
    }

    /// The subject's usual attributes, as in `O=Lab, CN=ann`.
    pub fn subject_text(&self) -> String {
        let text = |attribute: &AttributeTypeAndValue<'_>| {
            let name = match attribute.attr_type().to_id_string().as_str() {
                "2.5.4.3" => "CN",
                "2.5.4.6" => "C",
                "2.5.4.7" => "L",
                "2.5.4.8" => "ST",
                "2.5.4.10" => "O",
                "2.5.4.11" => "OU",
                "1.2.840.113549.1.9.1" => "emailAddress",
                _ => "other",
            };
            format!("{name}={}", String::from_utf8_lossy(attribute.as_slice()))
        };
        let attributes: Vec<_> = self.0.subject().iter_attributes().map(text).collect();
        if attributes.is_empty() { "-".into() } else { attributes.join(", ") }
    }

    pub fn life(&self) -> RangeInclusive<OffsetDateTime> {
        let validity = self.0.validity();
        validity.not_before.to_datetime()..=validity.not_after.to_datetime()
    }

    /// Says so if it is not valid now, or soon will not be.
    pub fn complaint(&self, now: OffsetDateTime) -> Option<String> {
        complaint(self.life(), now)
    }
}

fn complaint(life: RangeInclusive<OffsetDateTime>, now: OffsetDateTime) -> Option<String> {
    let (start, end) = life.into_inner();
    // A certificate that lasts only days should not be reported from the start.
    let notice = NOTICE.min((end - start) / 4);
    if now > end {
        Some(format!("expired on {}", end.date()))
    } else if end - now < notice {
        Some(format!("expires on {}", end.date()))
    } else {
        (now < start).then(|| format!("is not valid before {}", start.date()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_notice_is_two_weeks_or_a_quarter_of_a_short_life() {
        let end = OffsetDateTime::from_unix_timestamp(1_896_091_200).unwrap();
        let complaint = |life, left| {
            complaint(end - Duration::days(life)..=end, end - Duration::days(left))
                .unwrap_or_default()
        };
        assert_eq!([complaint(90, 15), complaint(8, 3)], ["", ""]);
        assert_eq!([complaint(90, 13), complaint(8, 1)], ["expires on 2030-01-31"; 2]);
        assert_eq!(complaint(8, 9), "is not valid before 2030-01-23");
    }
}
