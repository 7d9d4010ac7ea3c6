//! The few fields of an X.509 certificate that tell whether clients will accept it.

use time::{Date, Duration, Month, OffsetDateTime};

const SEQUENCE: u8 = 0x30;
const VERSION: u8 = 0xa0;
const UTC_TIME: u8 = 0x17;

/// How long before its end a certificate is reported. Automatic renewal happens earlier than this.
const NOTICE: Duration = Duration::days(14);

/// The parts of an X.509 certificate that we check or log.
pub struct Certificate<'a> {
    pub has_version: bool,
    pub issuer: &'a [u8],
    pub subject: &'a [u8],
    start: OffsetDateTime,
    end: OffsetDateTime,
}

/// Takes one DER element off the front, and returns its tag and contents.
fn element<'a>(bytes: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let (tag, first) = (*bytes.split_off_first()?, usize::from(*bytes.split_off_first()?));
    let length = match first {
        0..=0x7f => first,
        0x81..=0x83 => {
            bytes.split_off(..first - 0x80)?.iter().fold(0, |n, &b| n << 8 | usize::from(b))
        }
        _ => return None,
    };
    Some((tag, bytes.split_off(..length)?))
}

fn sequence<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    element(bytes).filter(|(tag, _)| *tag == SEQUENCE).map(|(_, contents)| contents)
}

fn moment((tag, mut text): (u8, &[u8])) -> Option<OffsetDateTime> {
    let mut pair = || str::from_utf8(text.split_off(..2)?).ok()?.parse::<u8>().ok();
    let year = match (tag, i32::from(pair()?)) {
        (UTC_TIME, year) => year + if year < 50 { 2000 } else { 1900 },
        (_, century) => century * 100 + i32::from(pair()?),
    };
    let date = Date::from_calendar_date(year, Month::try_from(pair()?).ok()?, pair()?).ok()?;
    Some(date.with_hms(pair()?, pair()?, pair()?).ok()?.assume_utc())
}

impl<'a> Certificate<'a> {
    pub fn parse(mut der: &'a [u8]) -> Option<Self> {
        let mut fields = sequence(&mut sequence(&mut der)?)?;
        // Version 1 starts with the serial number.
        let has_version = element(&mut fields)?.0 == VERSION;
        if has_version {
            element(&mut fields)?;
        }
        let _algorithm = sequence(&mut fields)?;
        let (issuer, mut validity) = (sequence(&mut fields)?, sequence(&mut fields)?);
        let (start, end) = (moment(element(&mut validity)?)?, moment(element(&mut validity)?)?);
        Some(Self { has_version, issuer, subject: sequence(&mut fields)?, start, end })
    }

    /// The subject's usual attributes, as in `O=Lab, CN=ann`.
    pub fn subject_text(&self) -> String {
        let mut rest = self.subject;
        let attribute = |(_, mut set): (u8, &[u8])| {
            let mut pair = sequence(&mut set)?;
            let name = match element(&mut pair)?.1 {
                [0x55, 4, 3] => "CN",
                [0x55, 4, 6] => "C",
                [0x55, 4, 7] => "L",
                [0x55, 4, 8] => "ST",
                [0x55, 4, 10] => "O",
                [0x55, 4, 11] => "OU",
                [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 9, 1] => "emailAddress",
                _ => "other",
            };
            Some(format!("{name}={}", String::from_utf8_lossy(element(&mut pair)?.1)))
        };
        let attributes: Vec<_> =
            std::iter::from_fn(|| element(&mut rest)).filter_map(attribute).collect();
        if attributes.is_empty() { "-".into() } else { attributes.join(", ") }
    }

    pub fn complaint(&self, now: OffsetDateTime) -> Option<String> {
        // A certificate that lasts only days should not be reported from the start.
        let notice = NOTICE.min((self.end - self.start) / 4);
        if now > self.end {
            Some(format!("expired on {}", self.end.date()))
        } else if self.end - now < notice {
            Some(format!("expires on {}", self.end.date()))
        } else {
            (now < self.start).then(|| format!("is not valid before {}", self.start.date()))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_notice_is_two_weeks_or_a_quarter_of_a_short_life() {
        let end = moment((UTC_TIME, b"300131120000Z")).unwrap();
        assert_eq!(moment((0x18, b"20300131120000Z")), Some(end));
        let complaint = |life, left| {
            let start = end - Duration::days(life);
            let certificate =
                Certificate { has_version: true, issuer: b"", subject: b"", start, end };
            certificate.complaint(end - Duration::days(left)).unwrap_or_default()
        };
        assert_eq!([complaint(90, 15), complaint(8, 3)], ["", ""]);
        assert_eq!([complaint(90, 13), complaint(8, 1)], ["expires on 2030-01-31"; 2]);
        assert_eq!(complaint(8, 9), "is not valid before 2030-01-23");
    }
}
