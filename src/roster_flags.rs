//! What a user may say about a roster that does not say it itself.

use clap::Args;
use wardbell_domain::roster::{DateOrder, ReadingOptions};

#[derive(Args)]
pub struct RosterFlags {
    /// The file's character set, such as windows-1250 [default: found from its bytes]
    #[arg(long, env = "WARDBELL_CHARSET")]
    charset: Option<String>,
    /// mdy or dmy, for dates such as 04/05/1961 [default: found from the other dates]
    #[arg(long, env = "WARDBELL_DATE_ORDER", value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The sheet of a workbook [default: the only one with a roster's header]
    #[arg(long, env = "WARDBELL_SHEET", value_name = "NAME")]
    sheet: Option<String>,
}

impl From<RosterFlags> for ReadingOptions {
    fn from(RosterFlags { charset, date_order, sheet }: RosterFlags) -> Self {
        Self { charset, date_order, sheet }
    }
}
