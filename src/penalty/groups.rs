//! Which features share a norm, as the user says it.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::term::Term;
use crate::error::{Error, Labels, Result, check_not_negative, ensure};

/// Features that enter a model together. Each group `G` adds `w_G·‖u_G‖₂` to a [`Penalty`](crate::Penalty).
///
/// Groups do not overlap, and a feature that is in none is a group of one. The weight `w_G` is the root of
/// the number of features, unless it is given. The norm acts on standardised coefficients if the regression
/// standardises. Groups are not orthonormalised.
///
/// ```
/// use proxfit::{Groups, Penalty};
///
/// let groups = Groups::default().group("pair", ["x0", "x2"]).weight("pair", 2.5);
/// let shrunk = Penalty::group_lasso(groups).prox(&[3.0, 0.5, 4.0], 1.0)?;
/// assert!((shrunk[0] - 1.5).abs() < 1e-14 && shrunk[1] == 0.0 && (shrunk[2] - 2.0).abs() < 1e-14);
/// # Ok::<(), proxfit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Groups {
    labels: Labelled,
    /// Each group's name, with that of one of its features.
    named: Vec<(String, String)>,
    weights: Vec<(Weighted, f64)>,
    /// The features that are in no norm, if the user has named them.
    free: Option<Vec<String>>,
    free_places: Vec<usize>,
    default_weight: Option<f64>,
    scale: f64,
    pub(super) is_joint: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Labelled {
    Nothing,
    Features(Vec<Option<String>>),
    Inputs(Vec<String>),
}

#[derive(Clone, Debug, PartialEq)]
enum Weighted {
    Group(String),
    Feature(String),
}

/// A group of a fitted model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Group {
    /// Its label.
    pub name: String,
    /// The places of its features, in ascending order.
    pub features: Vec<usize>,
    /// The weight of its norm.
    pub weight: f64,
}

type InputsOfFeature<'a> = &'a dyn Fn(usize) -> Vec<usize>;

/// The features that groups are made of.
#[derive(Clone, Copy)]
pub(crate) struct Features<'a> {
    pub count: usize,
    pub labels: Labels<'a>,
    /// If a dictionary made them: the number of its inputs, and those that each feature depends on.
    pub inputs: Option<(usize, InputsOfFeature<'a>)>,
}

impl Default for Groups {
    /// Every feature is a group of one.
    fn default() -> Self {
        Self {
            labels: Labelled::Nothing,
            named: Vec::new(),
            weights: Vec::new(),
            free: None,
            free_places: Vec::new(),
            default_weight: None,
            scale: 1.0,
            is_joint: false,
        }
    }
}

impl Groups {
    /// A label for each feature. Those with the same label form a group.
    pub fn from_labels(labels: impl IntoIterator<Item = impl ToString>) -> Self {
        Self::from_optional_labels(labels.into_iter().map(Some))
    }

    /// The same, where a feature may have none.
    pub fn from_optional_labels(labels: impl IntoIterator<Item = Option<impl ToString>>) -> Self {
        let labels = labels.into_iter().map(|label| label.map(|label| label.to_string()));
        Self { labels: Labelled::Features(labels.collect()), ..Self::default() }
    }

    /// A label for each column of the data, which the features that a [`Dictionary`](crate::Dictionary) makes of
    /// it inherit. That gives a sparse additive model. A feature of several columns is in a group such as `a:b`.
    pub fn by_column(labels: impl IntoIterator<Item = impl ToString>) -> Self {
        let labels = labels.into_iter().map(|label| label.to_string());
        Self { labels: Labelled::Inputs(labels.collect()), ..Self::default() }
    }

    /// Puts features into a group by their names, which are `x0`, `x1` and so on unless the data has others. They
    /// leave any group that [`Self::by_column`] gave them.
    #[must_use]
    pub fn group(
        mut self,
        name: impl ToString,
        features: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.named.extend(features.into_iter().map(|feature| (name.to_string(), feature.into())));
        self
    }

    /// The weight of a group, at least 0. A group of weight 0 is not shrunk.
    #[must_use]
    pub fn weight(mut self, group: impl ToString, weight: f64) -> Self {
        self.weights.push((Weighted::Group(group.to_string()), weight));
        self
    }

    /// The weight of the group that has this feature, which may be a group of one.
    #[must_use]
    pub fn weight_of_feature(mut self, feature: impl Into<String>, weight: f64) -> Self {
        self.weights.push((Weighted::Feature(feature.into()), weight));
        self
    }

    /// Leaves these features out of every norm. Unless this is called, the free features are those whose
    /// [penalty by name](crate::Penalty::except) is nothing at all.
    #[must_use]
    pub fn free(mut self, features: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.free.get_or_insert_default().extend(features.into_iter().map(Into::into));
        self
    }

    /// Leaves the features at these places out of every norm too.
    #[must_use]
    pub fn free_places(mut self, places: impl IntoIterator<Item = usize>) -> Self {
        self.free_places.extend(places);
        self
    }

    /// The weight of every group that is given none, in place of the root of its size.
    #[must_use]
    pub fn default_weight(self, weight: f64) -> Self {
        Self { default_weight: Some(weight), ..self }
    }

    /// A factor on every weight, such as an elastic net's `l1_ratio`.
    #[must_use]
    pub fn scale(self, scale: f64) -> Self {
        Self { scale, ..self }
    }

    /// Whether a group's norm covers its coefficients for all the targets of least squares, or for all the
    /// classes of a multinomial. They then select features together, in one fit whose loss is the sum of theirs.
    /// The weights stay as they are.
    #[must_use]
    pub fn joint(self, is_joint: bool) -> Self {
        Self { is_joint, ..self }
    }

    /// The groups that have a label or a weight of their own, in the order of their first features.
    pub(super) fn resolve(
        &self,
        features: Features,
        named_as_free: &[String],
    ) -> Result<Vec<Group>> {
        check_not_negative("the scale of the groups' weights", self.scale)?;
        check_not_negative("the groups' weight", self.weight_of_size(1))?;
        let Features { count, labels, .. } = features;
        let free = self.free.as_deref().unwrap_or(named_as_free);
        let needs_places = !self.named.is_empty() || !self.weights.is_empty() || !free.is_empty();
        let places: HashMap<_, usize> =
            (0..count).filter(|_| needs_places).map(|k| (labels.name(k), k)).collect();
        let place_of = |subject: &str, name: &str| {
            places.get(name).copied().ok_or_else(|| labels.unknown(subject, name, count))
        };

        let mut label_of = self.labels_of(features)?;
        let mut is_inherited = vec![matches!(self.labels, Labelled::Inputs(_)); count];
        for (group, feature) in &self.named {
            let k = place_of(&format!("the group {group:?}"), feature)?;
            let other = label_of[k]
                .replace(group.clone())
                .filter(|other| other != group && !is_inherited[k]);
            if let Some(other) = other {
                let feature = labels.of(k);
                return Err(Error::InvalidInput(format!(
                    "{feature} is in two groups, {other:?} and {group:?}"
                )));
            }
            is_inherited[k] = false;
        }

        let mut groups: Vec<Group> = Vec::new();
        let mut numbers: HashMap<&str, usize> = HashMap::new();
        for (k, label) in label_of.iter().enumerate() {
            let Some(label) = label else { continue };
            let number = *numbers.entry(label).or_insert_with(|| {
                groups.push(Group { name: label.clone(), features: Vec::new(), weight: 0.0 });
                groups.len() - 1
            });
            groups[number].features.push(k);
        }

        let mut alone: HashMap<usize, usize> = HashMap::new();
        let mut given: HashMap<usize, f64> = HashMap::new();
        for (weighted, weight) in &self.weights {
            let number = match weighted {
                Weighted::Group(name) => *numbers.get(name.as_str()).ok_or_else(|| {
                    Error::InvalidInput(format!(
                        "a weight names the group {name:?}, which has no feature"
                    ))
                })?,
                Weighted::Feature(name) => {
                    let k = place_of("a group's weight", name)?;
                    match &label_of[k] {
                        Some(label) => numbers[label.as_str()],
                        None => *alone.entry(k).or_insert_with(|| {
                            groups.push(Group {
                                name: name.clone(),
                                features: vec![k],
                                weight: 0.0,
                            });
                            groups.len() - 1
                        }),
                    }
                }
            };
            let name = &groups[number].name;
            check_not_negative(format_args!("the weight of the group {name:?}"), *weight)?;
            let first = *given.entry(number).or_insert(*weight);
            ensure!(first == *weight, "the group {name:?} has two weights, {first} and {weight}");
        }
        let mut is_free = vec![false; count];
        for &k in &self.free_places {
            ensure!(k < count, "feature {k} is to be free, but there are {count}");
            is_free[k] = true;
        }
        for name in free {
            is_free[place_of("a prior", name)?] = true;
        }
        // A free feature becomes a group of one with no weight, unless its whole group is free.
        let mut singles = Vec::from_iter(
            (0..count).filter(|&k| is_free[k] && label_of[k].is_none() && !alone.contains_key(&k)),
        );
        for group in groups.iter_mut().filter(|group| group.features.iter().any(|&k| !is_free[k])) {
            singles.extend(group.features.extract_if(.., |k| is_free[*k]));
        }
        groups.extend(singles.into_iter().map(|k| Group {
            name: labels.name(k).into(),
            features: vec![k],
            weight: 0.0,
        }));
        for (number, group) in
            groups.iter_mut().enumerate().filter(|own| !is_free[own.1.features[0]])
        {
            group.weight = given
                .get(&number)
                .map_or(self.weight_of_size(group.features.len()), |own| self.scale * own);
            check_not_negative(
                format_args!("the weight of the group {:?}", group.name),
                group.weight,
            )?;
        }
        groups.sort_by_key(|group| group.features[0]);
        Ok(groups)
    }

    /// Forgets what it says of features that have none of these names.
    pub(super) fn restrict_to(&mut self, names: &HashSet<&String>) {
        self.free.iter_mut().for_each(|free| free.retain(|name| names.contains(name)));
        if self.named.iter().any(|(_, feature)| !names.contains(feature)) {
            (self.named, self.weights) = Default::default();
        }
        self.weights.retain(
            |(weighted, _)| !matches!(weighted, Weighted::Feature(name) if !names.contains(name)),
        );
    }

    fn weight_of_size(&self, size: usize) -> f64 {
        self.scale * self.default_weight.unwrap_or((size as f64).sqrt())
    }

    fn labels_of(&self, Features { count, inputs, .. }: Features) -> Result<Vec<Option<String>>> {
        match (&self.labels, inputs) {
            (Labelled::Nothing, _) => Ok(vec![None; count]),
            (Labelled::Features(labels), _) => {
                ensure!(
                    labels.len() == count,
                    "there are {} group labels for {count} features",
                    labels.len()
                );
                Ok(labels.clone())
            }
            (Labelled::Inputs(labels), inputs) => {
                let (columns, inputs_of) = inputs.unwrap_or((count, &|feature| vec![feature]));
                ensure!(
                    labels.len() == columns,
                    "there are {} group labels for {columns} columns",
                    labels.len()
                );
                let label = |feature: usize| {
                    let mut inputs = inputs_of(feature);
                    inputs.sort_unstable();
                    let mut own: Vec<&str> =
                        inputs.into_iter().map(|input| labels[input].as_str()).collect();
                    own.dedup();
                    (!own.is_empty()).then(|| own.join(":"))
                };
                Ok((0..count).map(label).collect())
            }
        }
    }

    /// From a term for each feature to one for each coefficient of all the `outputs`, with the norms of the
    /// resolved `groups`. A norm of one coefficient is a threshold.
    pub(crate) fn apply<'a>(
        &self,
        groups: &[Group],
        terms: &[Term<'a>],
        outputs: usize,
    ) -> Vec<Term<'a>> {
        let mut group_of: Vec<Option<&Group>> = vec![None; terms.len()];
        for group in groups {
            group.features.iter().for_each(|&k| group_of[k] = Some(group));
        }
        let term = |place: usize| {
            let (k, output) = (place % terms.len(), place / terms.len());
            let (first, size, weight) = group_of[k].map_or((k, 1, self.weight_of_size(1)), |own| {
                (own.features[0], own.features.len(), own.weight)
            });
            match self.is_joint && outputs > 1 {
                _ if weight == 0.0 => terms[k],
                true => Term { group: first, norm: weight, ..terms[k] },
                false if size == 1 => terms[k].ungrouped(weight),
                false => Term { group: output * terms.len() + first, norm: weight, ..terms[k] },
            }
        };
        (0..outputs * terms.len()).map(term).collect()
    }
}
