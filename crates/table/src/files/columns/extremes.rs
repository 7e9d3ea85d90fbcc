//! Finding numbers such as −999 that stand for a missing value.

/// The most of them at one end of a column. Surveys have a code for each reason that an answer is missing.
const MOST_SENTINELS: usize = 3;

/// The least different numbers so far, in order, each with how often it has come. The last is not counted.
#[derive(Clone, Copy)]
struct Least([(f64, usize); MOST_SENTINELS + 1]);

/// Of the numbers, and of their negatives.
#[derive(Clone, Copy)]
pub struct Extremes([Least; 2]);

impl Default for Extremes {
    fn default() -> Self {
        Self([Least([(f64::INFINITY, 0); MOST_SENTINELS + 1]); 2])
    }
}

impl Least {
    #[inline]
    fn add(&mut self, number: f64) {
        if number >= self.number(MOST_SENTINELS) {
            return;
        }
        let place = self.0.iter().filter(|least| least.0 < number).count();
        if number != self.number(place) {
            self.0.copy_within(place..MOST_SENTINELS, place + 1);
            self.0[place] = (number, 0);
        }
        self.0[place].1 += 1;
    }

    #[inline]
    fn number(&self, place: usize) -> f64 {
        self.0[place].0
    }
}

impl Extremes {
    #[inline]
    pub fn add(&mut self, number: f64) {
        self.0[0].add(number);
        self.0[1].add(-number);
    }

    pub fn has_two_values(&self) -> bool {
        self.0[0].number(1).is_finite() && self.0[0].number(2).is_infinite()
    }

    /// Numbers such as −999 that lie far outside the rest, or are the only negative ones, with their counts.
    pub fn sentinels(&self) -> Vec<(f64, usize)> {
        let mut found = Vec::new();
        for (end, other, sign) in [(self.0[0], self.0[1], 1.0), (self.0[1], self.0[0], -1.0)] {
            let are_sentinels = |&count: &usize| {
                let (outer, last, next) =
                    (&end.0[..count], end.number(count - 1), end.number(count));
                let has_rest = next < -other.number(1);
                let is_far = next - last > 2.0 * (-other.number(0) - next);
                // −200 and −100 may be steps of a scale.
                let are_steps = count > 1 && outer.iter().all(|own| own.0 % 100.0 == 0.0);
                let are_lone_negatives = sign > 0.0 && last < 0.0 && next >= 0.0 && !are_steps;
                let is_sure = |number: f64| sign * number <= -999.0 && is_code(number.abs());
                let are_sure = outer.iter().all(|own| is_sure(own.0)) && next < -other.number(0);
                // A dose or a price of 100 is no code, and −200 is.
                let is_likely = |&(number, times): &(f64, usize)| {
                    times > 1
                        && (is_code(number.abs()) || (sign * number < 0.0 && number % 100.0 == 0.0))
                };
                // Beside −999 there may be other codes, such as −1.
                let is_apart = is_far || are_lone_negatives || (are_sure && next > 0.1 * last);
                is_apart && (are_sure || (has_rest && outer.iter().all(is_likely)))
            };
            let count = (1..=MOST_SENTINELS).rfind(are_sentinels).unwrap_or(0);
            found.extend(end.0[..count].iter().map(|&(number, times)| (sign * number, times)));
        }
        found
    }
}

/// Such as 99, 9998, 99.9, 888 or 32767.
fn is_code(size: f64) -> bool {
    let digits = size.to_string().replace('.', "");
    let repeats = |digit: char| digits.len() > 1 && digits.chars().all(|own| own == digit);
    let are_nines =
        digits.starts_with('9') && digits[..digits.len() - 1].chars().all(|digit| digit == '9');
    let is_limit = [32767.0, 32768.0, 65535.0, 2_147_483_647.0, 2_147_483_648.0].contains(&size);
    let is_price = size < 999.0 && size.to_string().ends_with(".99");
    // Well logs write −999.25.
    size > 1e20
        || size == 999.25
        || (size >= 9.0 && !is_price && (are_nines || repeats('8') || repeats('7')))
        || is_limit
}
