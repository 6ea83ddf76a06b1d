//! Seeded repositories, each judged by restoring its files again after the plan has been applied.

use fastrand::Rng;
use futures_util::{StreamExt, stream};

use super::{judge::*, sdk::*, *};

const IDS: usize = 7;
/// The packages that are released together. Each depends on the last, at its own version.
const FAMILY: [&str; 3] = ["Orm.Design", "Orm.Sqlite", "Orm"];
const VERSIONS: [&str; 8] = ["1.0.0", "1.0.1", "1.1.0", "1.2.0", "1.3.0", "2.0.0", "2.1.0", "3.0.0"];
const FRAMEWORKS: [&str; 4] = ["netstandard2.0", "netstandard2.0;net8.0", "net8.0", "net10.0"];

fn one_in(rng: &mut Rng, times: u32) -> bool {
    rng.u32(..times) == 0
}

/// Packages depend only on those after them, and later versions ask for no less.
fn add_packages(rng: &mut Rng, ids: &[String], packages: &mut Packages) {
    let versions: Vec<Vec<_>> =
        ids.iter().map(|_| VERSIONS.into_iter().filter(|it| *it == "1.0.0" || !one_in(rng, 3)).collect()).collect();
    for (number, id) in ids.iter().enumerate() {
        let mut needs: Vec<_> = (number + 1..ids.len()).filter(|_| one_in(rng, 3)).map(|other| (other, 0)).collect();
        for (age, version) in versions[number].iter().enumerate() {
            if age > 0 {
                needs.retain(|_| !one_in(rng, 8));
                needs.iter_mut().for_each(|(other, at)| *at = (*at + rng.usize(..3)).min(versions[*other].len() - 1));
            }
            let mut range = |(other, at): &(usize, usize)| {
                let minimum = versions[*other][*at];
                let range = if one_in(rng, 14) {
                    format!("[{minimum}, {}.0.0)", order(minimum).0[0] + 1)
                } else {
                    minimum.into()
                };
                (ids[*other].clone(), range)
            };
            let dependencies: Vec<_> = needs.iter().map(&mut range).collect();
            let groups = match rng.u32(..14) {
                0 if age > 0 => vec![("net10.0".to_owned(), dependencies)],
                1 | 2 => vec![("net8.0".to_owned(), Vec::new()), ("netstandard2.0".to_owned(), dependencies)],
                _ => vec![("netstandard2.0".to_owned(), dependencies)],
            };
            packages.add(Package {
                id: id.clone(),
                version: (*version).to_owned(),
                is_listed: !one_in(rng, 12),
                groups,
            });
        }
        if one_in(rng, 2) {
            let fixed = rng.choice(&VERSIONS[1..]).unwrap();
            packages.advise(id, &if one_in(rng, 4) { format!("[1.0.1, {fixed}]") } else { format!("(, {fixed})") });
        }
    }
}

/// Adds a family, whose later releases ask for later versions of some other packages. Returns its ids.
fn add_family(rng: &mut Rng, seed: u64, others: &[String], packages: &mut Packages) -> Vec<String> {
    let ids = FAMILY.map(|name| format!("S{seed}.{name}"));
    let core = &ids[ids.len() - 1];
    for id in &ids {
        let other = rng.choice(others).unwrap();
        let its_versions: Vec<_> =
            packages.versions[&other.to_lowercase()].iter().map(|it| it.version.clone()).collect();
        let pace = rng.usize(1..4);
        for (age, version) in VERSIONS.into_iter().enumerate() {
            let mut dependencies =
                vec![(other.clone(), its_versions[(age / pace).min(its_versions.len() - 1)].clone())];
            dependencies.extend((id != core).then(|| (core.clone(), version.to_owned())));
            let groups = vec![("netstandard2.0".to_owned(), dependencies)];
            packages.add(Package { id: id.clone(), version: version.to_owned(), is_listed: !one_in(rng, 16), groups });
        }
        if one_in(rng, 3) {
            packages.advise(id, &format!("(, {})", rng.choice(&VERSIONS[1..]).unwrap()));
        }
    }
    ids.into()
}

/// Makes a package that restore finds and upstream does not have.
fn in_house_package(rng: &mut Rng, seed: u64, others: &[String]) -> Package {
    let dependencies = vec![(rng.choice(others).unwrap().clone(), "1.0.0".to_owned())];
    let groups = vec![("netstandard2.0".to_owned(), dependencies)];
    Package { id: format!("S{seed}.InHouse"), version: "1.0.0".to_owned(), is_listed: true, groups }
}

fn repository(rng: &mut Rng, ids: &[String]) -> Files {
    let is_central = one_in(rng, 2);
    let version = |rng: &mut Rng| match rng.u32(..14) {
        0 | 1 => "$(Family)",
        2 => "[1.0.0]",
        3 => "[1.0.0, 1.3.0)",
        _ => "1.0.0",
    };
    let mut files = Files::new();
    let mut used = BTreeSet::new();
    let mut frameworks: Vec<_> = (0..rng.usize(1..4)).map(|_| rng.usize(..FRAMEWORKS.len())).collect();
    frameworks.sort();
    for (number, framework) in frameworks.iter().enumerate() {
        let mut items = Vec::new();
        for id in ids {
            if !one_in(rng, 4) {
                continue;
            }
            used.insert(id);
            let item = reference(id, if is_central { "" } else { version(rng) });
            items.push(match rng.u32(..10) {
                0 | 1 => with(item, r#"PrivateAssets="all""#),
                2 if *framework == 1 => with(item, r#"Condition="'$(TargetFramework)' == 'net8.0'""#),
                3 if is_central => with(item, r#"VersionOverride="1.0.0""#),
                _ => item,
            });
        }
        items.extend((0..number).filter(|_| one_in(rng, 2)).map(|below| project_reference(&format!("P{below}"))));
        files.insert(format!("P{number}/P{number}.csproj"), project(FRAMEWORKS[*framework], &items));
    }
    if is_central {
        let named: Vec<_> = ids.iter().filter(|id| used.contains(id) || one_in(rng, 5)).collect();
        let versions: Vec<_> = named.into_iter().map(|id| central_version(id, version(rng))).collect();
        files.insert(CENTRAL.to_owned(), central(one_in(rng, 2), &versions));
    }
    files.insert(
        "Directory.Build.props".to_owned(),
        msbuild_file("<Project>", &["<Family>1.0.0</Family> <!-- é -->"], &[""; 0]),
    );
    if one_in(rng, 3) {
        files.values_mut().for_each(|text| *text = format!("\u{FEFF}{}", text.replace('\n', "\r\n")));
    }
    files
}

/// For each line that was changed or added, the file without that. Panics if anything else is different.
fn without_each_change(before: &str, after: &str) -> Vec<String> {
    let lines: Vec<_> = after.split_inclusive('\n').collect();
    let mut old = before.split_inclusive('\n').peekable();
    let mut reverted = Vec::new();
    let mut is_in_new_group = false;
    for (number, line) in lines.iter().enumerate() {
        let is_raised =
            |old: &&str| VERSIONS[1..].iter().any(|version| line.replacen(version, "1.0.0", 1) == **old && line != old);
        let with_line = |line: &str| [&lines[..number], &[line], &lines[number + 1..]].concat().concat();
        assert_eq!(line.ends_with("\r\n"), before.ends_with("\r\n"));
        if !is_in_new_group && old.next_if_eq(line).is_some() {
            continue;
        }
        if let Some(original) = old.next_if(is_raised) {
            reverted.push(with_line(original));
        } else if line.starts_with("    <Package") {
            reverted.push(with_line(""));
        } else {
            assert_eq!(line.trim_end(), if is_in_new_group { "  </ItemGroup>" } else { "  <ItemGroup>" }, "{after}");
            is_in_new_group = !is_in_new_group;
        }
    }
    assert_eq!(old.next(), None, "{after}");
    reverted
}

/// Returns how many changes the plan had, and how many findings it left in the strays.
async fn check(site: &Site, seed: u64, files: Files, strays: Files) -> (usize, usize) {
    let checkout = site.checkout(files);
    let before = Restore::of(&checkout.files, &site.packages);
    let no_major = seed.is_multiple_of(4);
    let arguments: &[&str] = if no_major { &["--no-major"] } else { &[] };
    let (plan, left_in_strays) = strays::apply_among(&strays, &checkout, arguments, seed).await;
    let fixed = checkout.now();
    let story = format!("seed {seed}: {plan:#}\n{}", fixed.values().cloned().collect::<String>());
    let after = Restore::of(&fixed, &site.packages);
    let found = site.findings(&after);
    assert_eq!((&found, &plan["unchecked"]), (&left(&plan), &serde_json::json!([])), "{story}");
    assert!(found.is_subset(&site.findings(&before)), "{story}");
    assert_eq!(new_problems(&before, &after), [""; 0], "{story}");
    assert_eq!(split_without_warning(&site.packages, &before, &after, &plan), [""; 0], "{story}");
    let split = split_families(&site.packages, &before, &after);
    for change in items(&plan["changes"]) {
        let is_listed = site.packages.get(text(&change["id"]), text(&change["to"])).unwrap().is_listed;
        assert!(is_listed && !(no_major && change["major"] == true), "{story}");
    }
    for (path, text) in &fixed {
        for smaller in without_each_change(&checkout.files[path], text) {
            let mut files = fixed.clone();
            files.insert(path.clone(), smaller);
            let without = Restore::of(&files, &site.packages);
            let is_needed = !site.findings(&without).is_subset(&found)
                || !new_problems(&before, &without).is_empty()
                || split_families(&site.packages, &before, &without) != split;
            assert!(is_needed, "it can do without a change: {}\n{story}", files[path]);
        }
    }
    (items(&plan["changes"]).count(), left_in_strays)
}

#[tokio::test]
async fn a_plan_clears_what_it_claims_brings_nothing_new_needs_each_change_and_keeps_every_other_byte() {
    let seeds = std::env::var("FIX_SEEDS").map_or(40, |count| count.parse().unwrap());
    let mut packages = Packages::default();
    let mut in_house = Vec::new();
    let mut denied = Vec::new();
    let mut repositories = Vec::new();
    for seed in 0..seeds {
        let mut rng = Rng::with_seed(seed);
        let mut ids: Vec<_> = ('A'..).take(IDS).map(|letter| format!("S{seed}.{letter}")).collect();
        let mut own = Packages::default();
        add_packages(&mut rng, &ids, &mut own);
        ids.extend(add_family(&mut rng, seed, &ids, &mut own));
        packages.versions.extend(own.versions.clone());
        denied.extend(one_in(&mut rng, 3).then(|| (rng.choice(&ids).unwrap().clone(), VERSIONS[rng.usize(..3)])));
        let package = in_house_package(&mut rng, seed, &ids);
        ids.push(package.id.clone());
        own.add(package.clone());
        in_house.push(package);
        let restores = |files: &Files| Restore::of(files, &own).graphs.values().all(|graph| graph.problems.is_empty());
        let files = (0..20).map(|_| repository(&mut rng, &ids)).find(restores);
        repositories.extend(files.map(|files| (seed, files, strays::draw(&mut rng, &ids, &own))));
        packages.advisories.extend(own.advisories);
    }
    let denied: Vec<_> = denied.iter().map(|(id, version)| (id.as_str(), *version)).collect();
    let mut site = Site::start(packages, &denied, &[]).await;
    in_house.into_iter().for_each(|package| site.packages.add(package));
    let checks = stream::iter(repositories).map(|(seed, files, strays)| check(&site, seed, files, strays));
    let counts: Vec<_> = checks.buffered(2).collect().await;
    let changes: usize = counts.iter().map(|(changes, _)| changes).sum();
    assert!(counts.iter().any(|(_, left_in_strays)| *left_in_strays > 0), "no stray had a finding");
    assert!(changes as u64 > seeds, "only {changes} changes");
}
