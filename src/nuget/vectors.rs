//! Checks against results recorded from NuGet 5.8's own library.

use super::{Version, VersionRange};

pub(super) fn rows(name: &str) -> Vec<Vec<String>> {
    let path = format!("{}/../shared/vectors/{name}.tsv", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path}: {error}"));
    let rows: Vec<_> = text.lines().skip(1).map(|line| line.split('\t').map(unescape).collect()).collect();
    assert!(rows.len() > 400, "{path} is nearly empty");
    rows
}

fn unescape(field: &str) -> String {
    let mut pieces = field.split("\\u{");
    let mut text = pieces.next().unwrap().to_owned();
    for piece in pieces {
        let (hex, rest) = piece.split_once('}').unwrap();
        text.push(char::from_u32(u32::from_str_radix(hex, 16).unwrap()).unwrap());
        text.push_str(rest);
    }
    text
}

fn version(text: &str) -> Version {
    text.parse().unwrap()
}

#[test]
#[ignore = "needs ../shared"]
fn versions_parse_and_normalise() {
    for row in rows("versions") {
        let ours = row[0].parse::<Version>().ok();
        let ours = ours.map(|version| (version.to_string(), version.is_prerelease().to_string()));
        assert_eq!(ours, (row[1] == "true").then(|| (row[2].clone(), row[4].clone())), "{row:?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn versions_compare() {
    for row in rows("compare") {
        let sign = version(&row[0]).precedence(&version(&row[1])) as i8;
        assert_eq!(sign.to_string(), row[2], "{row:?}");
    }
}

/// Current NuGet refuses what 5.8 read as an empty or reversed range.
fn is_refused_today(text: &str, normalised: &str) -> bool {
    let text = text.trim();
    let (min, max) = normalised[1..normalised.len() - 1].split_once(", ").unwrap();
    let (Ok(min), Ok(max)) = (min.replace('*', "0").parse::<Version>(), max.parse()) else {
        return false;
    };
    let (includes_min, includes_max) = (text.starts_with('['), text.ends_with(']'));
    min > max || (min == max && includes_min != includes_max) || (!text.contains(',') && !includes_min)
}

#[test]
#[ignore = "needs ../shared"]
fn ranges_parse_and_normalise() {
    for row in rows("ranges") {
        let expected = match (row[0].as_str(), row[1].as_str()) {
            // 5.8 refused any range shorter than three characters.
            (short @ ("1" | "10"), _) => Some(format!("[{short}.0.0, )")),
            (text, "true") if !is_refused_today(text, &row[2]) => Some(row[2].clone()),
            _ => None,
        };
        let ours = row[0].parse::<VersionRange>().ok().map(|range| range.to_string());
        assert_eq!(ours, expected, "{row:?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn ranges_contain() {
    for row in rows("satisfies") {
        let range: VersionRange = row[0].parse().unwrap();
        assert_eq!(range.contains(&version(&row[1])).to_string(), row[2], "{row:?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn ranges_pick_the_best_match() {
    for row in rows("best-match") {
        let range: VersionRange = row[0].parse().unwrap();
        let candidates: Vec<_> = row[1].split_whitespace().map(version).collect();
        assert_eq!(range.best_match(&candidates), row[2].parse().ok().as_ref(), "{row:?}");
    }
}
