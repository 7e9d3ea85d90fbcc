//! The flags that choose the loss.

use clap::{Args, ValueEnum};
use proxfit::{Family, Measure, Ties};
use proxfit_table::{Result, require};

/// The power of a Tweedie loss, unless the user gives one.
const TWEEDIE_POWER: f64 = 1.5;

#[derive(Args)]
#[command(next_help_heading = "Family")]
pub struct FamilyArgs {
    /// The loss [default: gaussian for a target of numbers; binomial or multinomial for text or booleans]
    #[arg(long, value_enum, value_name = "F", ignore_case = true)]
    pub family: Option<FamilyArg>,
    /// The class that the binomial calls 1 [default: the last in sorted order]
    #[arg(long, value_name = "CLASS", allow_hyphen_values = true)]
    pub positive: Option<String>,
    #[command(flatten)]
    pub offsets: OffsetArgs,
    /// The variance grows as the mean to this power, above 1 and below 2 [default: 1.5]
    #[arg(long, value_name = "P", allow_hyphen_values = true, value_parser = super::fraction)]
    pub tweedie_power: Option<f64>,
    /// The residual beyond which Huber's loss is straight [default: 1.345 robust standard deviations of the target]
    #[arg(long, value_name = "D", allow_hyphen_values = true)]
    pub huber_delta: Option<f64>,
    /// Cox, whose target is the time: 1 for an event and 0 for a censored row; a column or a file
    #[arg(long, value_name = "E")]
    pub event: Option<String>,
    /// Cox: the value of --event that marks an event; rows with any other are censored
    #[arg(long, value_name = "V", allow_hyphen_values = true, conflicts_with = "all_events")]
    pub event_value: Option<String>,
    /// Cox: no row is censored
    #[arg(long, conflicts_with = "event")]
    pub all_events: bool,
    /// Cox: the time after which a row is at risk; a column or a file
    #[arg(long, value_name = "S")]
    pub start: Option<String>,
    /// Cox: rows with one label share a baseline hazard; a column or a file
    #[arg(long, value_name = "G")]
    pub strata: Option<String>,
    /// Cox: the rule for events at one time [default: efron]
    #[arg(long, value_enum, value_name = "RULE", ignore_case = true)]
    pub ties: Option<TiesArg>,
}

#[derive(Args)]
pub struct OffsetArgs {
    /// What is added to the linear predictor: a column or a file
    #[arg(long, value_name = "O")]
    pub offset: Option<String>,
    /// The same for the logarithm of a column or a file
    #[arg(long, value_name = "E", conflicts_with = "offset")]
    pub exposure: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum FamilyArg {
    Gaussian,
    Binomial,
    Multinomial,
    Poisson,
    Gamma,
    Tweedie,
    Huber,
    Cox,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum TiesArg {
    Efron,
    Breslow,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum MeasureArg {
    /// The family's own loss
    Deviance,
    /// The squared error of the mean or the probabilities
    Mse,
    /// Their absolute error
    Mae,
    /// The area under the ROC curve, for the binomial
    Auc,
    /// The share of wrong classes
    Error,
    /// Harrell's concordance, for Cox
    CIndex,
}

impl FamilyArgs {
    /// The one that the flags name.
    pub fn family(&self) -> Option<Family> {
        let Some(family) = self.family else {
            return self.positive.as_ref().map(|_| Family::Binomial);
        };
        Some(match family {
            FamilyArg::Gaussian => Family::Gaussian,
            FamilyArg::Binomial => Family::Binomial,
            FamilyArg::Multinomial => Family::Multinomial,
            FamilyArg::Poisson => Family::Poisson,
            FamilyArg::Gamma => Family::Gamma,
            FamilyArg::Tweedie => {
                Family::Tweedie { power: self.tweedie_power.unwrap_or(TWEEDIE_POWER) }
            }
            FamilyArg::Huber => Family::Huber { delta: self.huber_delta },
            FamilyArg::Cox if self.ties == Some(TiesArg::Breslow) => {
                Family::Cox { ties: Ties::Breslow }
            }
            FamilyArg::Cox => Family::Cox { ties: Ties::Efron },
        })
    }

    /// Refuses the flags of another family.
    pub fn check(&self) -> Result<()> {
        let flags = [
            ("--positive", self.positive.is_some(), "binomial"),
            ("--tweedie-power", self.tweedie_power.is_some(), "tweedie"),
            ("--huber-delta", self.huber_delta.is_some(), "huber"),
            ("--event", self.event.is_some(), "cox"),
            ("--event-value", self.event_value.is_some(), "cox"),
            ("--all-events", self.all_events, "cox"),
            ("--start", self.start.is_some(), "cox"),
            ("--strata", self.strata.is_some(), "cox"),
            ("--ties", self.ties.is_some(), "cox"),
        ];
        for (flag, is_given, owner) in flags {
            let is_owner = self.family().is_some_and(|family| family.name() == owner);
            require!(!is_given || is_owner, "{flag} belongs to --family {owner}");
        }
        Ok(())
    }
}

impl From<MeasureArg> for Measure {
    fn from(measure: MeasureArg) -> Self {
        match measure {
            MeasureArg::Deviance => Self::Deviance,
            MeasureArg::Mse => Self::Mse,
            MeasureArg::Mae => Self::Mae,
            MeasureArg::Auc => Self::Auc,
            MeasureArg::Error => Self::Error,
            MeasureArg::CIndex => Self::CIndex,
        }
    }
}
