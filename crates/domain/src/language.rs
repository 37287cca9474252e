//! Language codes.

use isolang::Language;

/// The twenty languages that ISO 639-2 gives a second, bibliographic code.
const BIBLIOGRAPHIC: &str = "alb:sqi arm:hye baq:eus bur:mya chi:zho cze:ces dut:nld fre:fra geo:kat ger:deu gre:ell \
    ice:isl mac:mkd mao:mri may:msa per:fas rum:ron slo:slk tib:bod wel:cym";

/// The ISO 639-2/T code of a two-letter code, a tag such as `en-US`, or a three-letter code of either kind.
pub fn terminology_code(code: &str) -> Option<String> {
    language(code).map(|language| language.to_639_3().to_owned())
}

/// The same as a BCP 47 tag, which has two letters where the language has such a code.
pub fn tag(code: &str) -> Option<&'static str> {
    language(code).map(|language| language.to_639_1().unwrap_or(language.to_639_3()))
}

fn language(code: &str) -> Option<Language> {
    let code = code.split(['-', '_']).next()?.to_ascii_lowercase();
    let code = BIBLIOGRAPHIC
        .split(' ')
        .find_map(|pair| pair.strip_prefix(&code)?.strip_prefix(':'))
        .unwrap_or(&code);
    // "unk" is what feeds send for unknown, though it is also the code of a language of Brazil.
    Language::from_639_1(code).or_else(|| Language::from_639_3(code)).filter(|_| code != "unk")
}
