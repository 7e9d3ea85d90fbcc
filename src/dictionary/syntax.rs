//! A dictionary as text, as the command line's `--dictionary` takes it.

use std::collections::BTreeMap;
use std::str::FromStr;

use super::builder::Dictionary;
use crate::error::{Error, Result, ensure};

/// Each family's name, followed by the others that it goes by.
const FAMILIES: [&[&str]; 7] = [
    &["poly", "polynomial", "legendre"],
    &["fourier"],
    &["haar"],
    &["spline", "splines", "bspline", "bsplines", "b-spline", "b-splines"],
    &["bumps", "bump", "gaussian", "rbf"],
    &["rff", "random-fourier"],
    &["constant"],
];

/// The decay of an infinite dictionary, unless another is given.
const INFINITE_DECAY: f64 = 1.0;

/// Reads `FAMILY:SIZE[,OPTION=VALUE…][@INPUT,…]`, or several of those with `+` between them.
///
/// | Family | Size | Its own options |
/// |---|---|---|
/// | `poly` | the degree | `interactions`, `additive` |
/// | `fourier`, `haar` | the features of each input, or `inf` | |
/// | `spline` | the features of each input | `degree` |
/// | `bumps` | the same | `width` |
/// | `rff` | the features | `width`, `seed`, `additive` |
/// | `constant` | none | |
///
/// All take `decay` and `weight`. `additive` has no value. `docs/dictionaries.md` lists the other
/// names that the families go by.
impl FromStr for Dictionary {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let in_part = |part: &str| {
            read_part(part).map_err(|error| Error::InvalidInput(format!("in {part:?}, {error}")))
        };
        let mut parts = split(text).into_iter().map(in_part);
        let first = parts.next().expect("any text has a first part");
        parts.try_fold(first?, |all, part| Ok(all.and(part?)))
    }
}

fn recipe(name: &str) -> Option<&'static str> {
    let is_it = |known: &&str| known.eq_ignore_ascii_case(name.trim());
    FAMILIES.iter().find(|names| names.iter().any(is_it)).map(|names| names[0])
}

/// Cuts at each `+`, but for those in a number or in the name of an input.
fn split(text: &str) -> Vec<&str> {
    let (mut parts, mut start) = (Vec::new(), 0);
    for (place, _) in text.match_indices('+') {
        let word = text[place + 1..].split([':', ',', '@', '+']).next().unwrap_or_default();
        let may_go_on = text[start..place].contains('@') || word.parse::<f64>().is_ok();
        if recipe(word).is_some() || !may_go_on {
            parts.push(&text[start..place]);
            start = place + 1;
        }
    }
    parts.push(&text[start..]);
    parts
}

fn read_part(text: &str) -> Result<Dictionary> {
    let (text, inputs) = text.split_once('@').map_or((text, None), |(a, b)| (a, Some(b)));
    let mut late = inputs.into_iter().flat_map(|inputs| inputs.split(',').skip(1));
    if let Some(option) =
        late.find(|item| item.starts_with("decay=") || item.starts_with("weight="))
    {
        return Err(Error::InvalidInput(format!(
            "the option {option:?} has to stand before the @"
        )));
    }
    let mut items = text.split(',');
    let head = items.next().unwrap_or_default();
    let (name, size) = head.split_once(':').map_or((head, ""), |(a, b)| (a, b.trim()));
    let Some(name) = recipe(name) else {
        let known = FAMILIES.map(|names| names[0]).join(", ");
        let name = name.trim();
        return Err(Error::InvalidInput(format!("{name:?} is none of the families {known}")));
    };
    let mut options = Options::new(items)?;
    let mut dictionary = read_family(name, size, &mut options)?;
    dictionary = options.take("decay")?.into_iter().fold(dictionary, Dictionary::decay);
    dictionary = options.take("weight")?.into_iter().fold(dictionary, Dictionary::weight);
    options.known.extend(["poly", "rff"].contains(&name).then_some("additive"));
    if options.given.remove("additive").is_some() {
        dictionary = dictionary.additive();
    }
    if let Some(unknown) = options.given.keys().next() {
        let known = options.known.join(", ");
        return Err(Error::InvalidInput(format!(
            "{unknown:?} is no option of {name}, which has {known}"
        )));
    }
    Ok(inputs.into_iter().fold(dictionary, |all, inputs| all.on(inputs.split(',').map(str::trim))))
}

fn read_family(name: &str, size: &str, options: &mut Options) -> Result<Dictionary> {
    let is_infinite = ["inf", "infinite", "infinity"].contains(&size.to_lowercase().as_str());
    match name {
        "fourier" if is_infinite => return Ok(Dictionary::infinite_fourier(INFINITE_DECAY)),
        "haar" if is_infinite => return Ok(Dictionary::infinite_haar(INFINITE_DECAY)),
        "constant" if size.is_empty() => return Ok(Dictionary::constant()),
        _ => {}
    }
    ensure!(name != "constant", "constant has no size");
    ensure!(!is_infinite, "{name} is finite; only fourier and haar can be infinite");
    let size: usize = size.parse().map_err(|_| {
        Error::InvalidInput(format!("{name} needs a whole number as its size, such as {name}:8"))
    })?;
    Ok(match name {
        "poly" => Dictionary::polynomial_with_interactions(
            size,
            options.take("interactions")?.unwrap_or(size),
        ),
        "fourier" => Dictionary::fourier(size),
        "haar" => Dictionary::haar(size),
        "spline" => Dictionary::spline(size, options.take("degree")?.unwrap_or(3)),
        "bumps" => Dictionary::bumps(size, options.take::<f64>("width")?),
        _ => {
            let width = options.take::<f64>("width")?;
            Dictionary::random_fourier(size, width, options.take("seed")?.unwrap_or(0))
        }
    })
}

struct Options<'a> {
    given: BTreeMap<&'a str, &'a str>,
    /// The names that have been asked for.
    known: Vec<&'static str>,
}

impl<'a> Options<'a> {
    fn new(items: impl Iterator<Item = &'a str>) -> Result<Self> {
        let mut given = BTreeMap::new();
        for item in items {
            let (key, value) = item.split_once('=').unwrap_or((item, ""));
            let (key, value) = (key.trim(), value.trim());
            ensure!(!key.contains(':'), "a comma stands before {key:?}; join families with +");
            ensure!(key != "additive" || value.is_empty(), "additive takes no value");
            ensure!(given.insert(key, value).is_none(), "{key} is given twice");
        }
        Ok(Self { given, known: Vec::new() })
    }

    fn take<T: FromStr>(&mut self, key: &'static str) -> Result<Option<T>> {
        self.known.push(key);
        let invalid = |value: &str| Error::InvalidInput(format!("{key} cannot be {value:?}"));
        self.given.remove(key).map(|value| value.parse().map_err(|_| invalid(value))).transpose()
    }
}
