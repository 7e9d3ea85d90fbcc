//! What `--help` shows below the options.

pub const ALL: &str = "\
Examples:
  proxfit fit diabetes.csv --target progression -o model.json --report fit.html
  proxfit predict model.json diabetes.csv

Exit status: 0 converged, 1 a device or a file failed, 2 bad usage or input, 3 not converged.";

pub const FIT: &str = "\
Examples:
  A lasso, with lambda chosen by cross-validation, and a page of plots:
    proxfit fit diabetes.csv --target progression --report fit.html
  No negative coefficients, at a given lambda, saved for `predict`:
    proxfit fit diabetes.csv --target progression --lambda 2 --lower 0 -o model.json
  scikit-learn's elastic net, without two of the columns:
    proxfit fit diabetes.csv --target progression --alpha 0.5 --l1-ratio 0.9 --drop s1,s2
  Logistic regression, with lambda chosen by the area under the ROC curve:
    proxfit fit diabetes.csv --target sex --family binomial --measure auc
  A sparse additive model, with a plot of each column's curve:
    proxfit fit diabetes.csv --target progression --dictionary spline:6 --group-columns --lambda 2 --report fit.html
  Counts, with a log link:
    proxfit fit diabetes.csv --target progression --family poisson --lambda 1";

pub const PATH: &str = "\
Examples:
  proxfit path diabetes.csv --target progression --n-lambdas 20
  proxfit path diabetes.csv --target progression --lambdas 10,1,0.1 --json";

pub const CV: &str = "\
Examples:
  proxfit cv diabetes.csv --target progression --folds 5 --rule 1se -o model.json
  proxfit cv diabetes.csv --target progression --categorical sex --report cv.html
  proxfit cv diabetes.csv --target progression --relax";

pub const STABILITY: &str = "\
Examples:
  proxfit stability diabetes.csv --target progression --report stability.html
  proxfit stability diabetes.csv --target progression --false-selections 2 --resamples 200";

pub const INSPECT: &str = "\
Examples:
  proxfit inspect diabetes.csv
  proxfit inspect diabetes.csv --target progression --categorical sex --json";

pub const PREDICT: &str = "\
Examples:
  proxfit predict model.json diabetes.csv
  proxfit predict model.json diabetes.csv --missing drop";

pub const SCORE: &str = "\
Examples:
  proxfit score model.json diabetes.csv
  proxfit score model.json diabetes.csv --target progression --json";

pub const COMPLETIONS: &str = "\
Examples:
  proxfit completions bash > ~/.local/share/bash-completion/completions/proxfit
  proxfit completions zsh > ~/.zfunc/_proxfit
  proxfit completions fish > ~/.config/fish/completions/proxfit.fish";
