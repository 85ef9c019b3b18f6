//! What is known of a file beforehand, and what is read from it.

use super::numbers::Country;
use crate::provisioning::edit::Edit;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// An array, one object, or one object a line
    #[value(alias = "jsonl")]
    Json,
    /// The columns id, impi, imsi, msisdn and impu
    Csv,
    /// A workbook with the columns of CSV
    Xlsx,
    /// The JSON of PyHSS's ims_subscriber list
    Pyhss,
    /// The subscribers of Open5GS, from mongoexport
    Open5gs,
}

#[derive(Clone, Debug, Default, clap::Args)]
pub struct ReadOptions {
    /// Where the content does not tell
    #[arg(long)]
    pub format: Option<Format>,
    /// Such as windows-1251, where the content does not tell
    #[arg(long)]
    pub encoding: Option<String>,
    /// Keep what a JSON document does not name, as a table's row always does
    #[arg(long, conflicts_with = "replace")]
    pub merge: bool,
    /// Remove what the rows of a table do not name, as a JSON document always does
    #[arg(long)]
    pub replace: bool,
    /// Convert national numbers by the plan of this country, such as GB
    #[arg(long, value_name = "CODE")]
    pub country: Option<Country>,
    /// The home network domain, in which the identities of pyhss and open5gs are derived
    #[arg(long)]
    pub domain: Option<String>,
    /// The sheet of a workbook [default: the first with the header]
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Where it begins.
    pub line: u64,
    pub edit: Edit,
    pub warnings: Vec<String>,
}
