//! The figures of a run, as a table or as JSON.

use std::fmt;

use serde_json::{Map, Value, json};

use super::pace::{Measure, Pace};

type Part = fn(&Measure) -> f64;
const RATE: Part = |measure| measure.per_second;
const MEDIAN: Part = |measure| measure.median_ms;
const P99: Part = |measure| measure.p99_ms;

/// The name of each ratio, its two measures, and the value that is compared.
const RATIOS: &[(&str, &str, &str, Part)] = &[
    ("udr_to_searches", "udr", "ldap_searches", RATE),
    ("udr_to_searches_of_8", "udr", "ldap_users_in_searches_of_8", RATE),
    ("pull_searches_to_searches_of_8", "ldap_users_in_pull_searches", "ldap_users_beside_pull_searches", RATE),
    ("udr_msisdn_to_uri", "udr_by_msisdn", "udr_by_uri", RATE),
    ("udr_idle_median_to_search_median", "udr_idle", "ldap_searches_idle", MEDIAN),
    ("udr_median_to_search_median", "udr_half_load", "ldap_searches_half_load", MEDIAN),
    ("udr_p99_to_search_p99", "udr_half_load", "ldap_searches_half_load", P99),
    ("wildcard_to_distinct", "udr_wildcard", "udr_distinct", RATE),
    ("udr_scaled_to_unscaled", "udr_scaled", "udr_unscaled", RATE),
    ("udr_nested_to_built_in", "udr_nested", "udr_beside_nested", RATE),
    ("udr_flat_state_to_built_in", "udr_flat_state", "udr_beside_flat_state", RATE),
    ("udr_flat_to_built_in", "udr_flat", "udr_beside_flat", RATE),
    ("udr_beside_pur_to_alone", "udr_beside_pur", "udr", RATE),
    ("pur_to_transactions", "pur", "ldap_transactions", RATE),
    ("pur_notified_to_transactions", "pur_notified", "ldap_transactions_for_notified", RATE),
    ("ldapmodify_to_pnr_p99_to_transaction_p99", "ldapmodify_to_pnr", "ldap_transactions_paced", P99),
    ("udr_overload_to_best", "udr_overload", "udr_around_overload", RATE),
    ("pur_overload_to_best", "pur_overload", "pur_around_overload", RATE),
];

#[derive(Debug, Default)]
pub struct Report {
    measures: Vec<(String, Measure)>,
    /// Memory figures, by name.
    figures: Vec<(String, f64)>,
}

impl Report {
    pub fn add(&mut self, name: &str, measure: Measure) -> Measure {
        eprintln!("{name}: {:.0} a second", measure.per_second);
        self.measures.push((name.to_owned(), measure.clone()));
        measure
    }

    pub fn figure(&mut self, name: &str, value: f64) {
        self.figures.push((name.to_owned(), value));
    }

    fn all_figures(&self) -> impl Iterator<Item = (String, f64)> {
        let ratios = RATIOS.iter().filter_map(|(name, of, to, part)| {
            Some(((*name).to_owned(), part(&self.find(of)?) / part(&self.find(to)?)))
        });
        ratios.chain(self.figures.iter().cloned())
    }

    pub fn find(&self, name: &str) -> Option<Measure> {
        self.measures.iter().find(|(own, _)| own == name).map(|(_, measure)| measure.clone())
    }

    pub fn wrong_answers(&self) -> u64 {
        self.measures.iter().map(|(_, measure)| measure.wrong).sum()
    }

    /// `NAME_per_second` and each figure at the top, and all about each measure under `measures`.
    pub fn to_json(&self) -> Value {
        let rates = self.measures.iter().map(|(name, measure)| (format!("{name}_per_second"), measure.per_second));
        let mut all: Map<String, Value> =
            rates.chain(self.all_figures()).map(|(name, value)| (name, json!(value))).collect();
        let measures = self.measures.iter().map(|(name, measure)| (name.clone(), json!(measure)));
        all.insert("measures".to_owned(), measures.collect());
        all.into()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{:34}{:>12}{:>10}{:>11}{:>9}{:>9}{:>9}{:>7}{:>12}",
            "", "pace", "a second", "median ms", "p99 ms", "busy", "refused", "wrong", "unanswered"
        )?;
        for (name, Measure { pace, per_second, median_ms, p99_ms, busy, refused, wrong, unanswered, .. }) in
            &self.measures
        {
            let pace = match pace {
                Pace::Concurrency(count) => format!("{count} at once"),
                Pace::Rate(rate) => format!("{rate:.0}/s"),
            };
            writeln!(
                f,
                "{name:34}{pace:>12}{per_second:>10.0}{median_ms:>11.2}{p99_ms:>9.2}{busy:>9}{refused:>9}{wrong:>7}{unanswered:>12}"
            )?;
        }
        writeln!(f)?;
        self.all_figures().try_for_each(|(name, value)| writeln!(f, "{name:46}{value:>10.2}"))
    }
}
