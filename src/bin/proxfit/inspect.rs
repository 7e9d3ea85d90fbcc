//! The `inspect` command.

use crate::input::{Description, Keeping, Reading, inspect};
use proxfit_table::Result;
use serde::Serialize;

use crate::args::{FitArgs, Task};
use crate::priors::Priors;
use crate::report::{self, columns};
use crate::{fit, progress, remedies, settings, unused_flags};

/// Scripts rely on these names.
#[derive(Serialize)]
struct Output<'a> {
    #[serde(flatten)]
    description: &'a Description,
    problems: Vec<&'a str>,
    command: Option<String>,
}

pub fn run(args: &FitArgs) -> Result<()> {
    args.family.check()?;
    unused_flags::warn_in_inspect(args);
    settings::start_threads(args.solving.threads)?;
    let reading = Reading {
        keeping: Keeping::Nothing,
        describes: true,
        with_priors: Priors::read(args)?.names(),
        ..fit::reading(args, Task::Fit, false)?
    };
    let (description, problems) = {
        let _bar = progress::Stage::begin("Reading");
        inspect(&reading)?
    };
    report::print(|out| {
        if args.json {
            let texts = problems.iter().map(|problem| problem.text.as_str()).collect();
            return report::write_json(
                out,
                &Output {
                    description: &description,
                    problems: texts,
                    command: remedies::command(&problems),
                },
            );
        }
        writeln!(out, "{}\n{}", columns::table(&description), columns::caption(&description))?;
        match problems.is_empty() {
            true => Ok(()),
            false => writeln!(
                out,
                "\n{}",
                remedies::describe(&args.data.path.to_string_lossy(), &problems)
            ),
        }
    })
}
