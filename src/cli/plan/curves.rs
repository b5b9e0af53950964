//! A user's own rate-quality curves, from a CSV file of test encodes as any spreadsheet saves it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;

use crate::cli::{Context, Result, files};
use crate::predict::{RateCurve, TestEncode};

/// Some hundred thousand encodes.
const MAX_BYTES: u64 = 8 << 20;
const NO_HEADINGS: &str = "it needs a row with the headings name, kbps and ssim, and then a row for each encode";

type Curves = Vec<(String, RateCurve)>;

/// Fits a curve to the encodes of each name.
pub fn read(path: &str) -> Result<Curves> {
    let (mut bytes, what) = (Vec::new(), format!("cannot take curves from {path}"));
    File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)).context(&what)?;
    if bytes.len() as u64 > MAX_BYTES { Err(format!("it is over {MAX_BYTES} bytes")) } else { parse(&decode(&bytes)) }
        .context(what)
}

/// Any other encoding is read as Latin-1, which can garble a name but keeps names apart.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes.into()).unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect()),
    };
    text.replace(['\u{feff}', '\x1a'], "").replace("\r\n", "\n").replace('\r', "\n")
}

fn parse(text: &str) -> std::result::Result<Curves, String> {
    let encodes = b",;\t|".iter().find_map(|&delimiter| encodes_of(text, delimiter)).ok_or(NO_HEADINGS)??;
    if encodes.is_empty() {
        return Err(NO_HEADINGS.into());
    }
    let fit = |(name, encodes): (String, Vec<_>)| match RateCurve::fit(&encodes) {
        Ok(curve) => Ok((name, curve)),
        Err(error) => Err(format!("\"{name}\": {error}")),
    };
    encodes.into_iter().map(fit).collect()
}

/// `None` if no row has the headings when split at this delimiter. Rows above them are titles.
fn encodes_of(text: &str, delimiter: u8) -> Option<std::result::Result<BTreeMap<String, Vec<TestEncode>>, String>> {
    let mut format = csv::ReaderBuilder::new();
    format.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let rows = format.from_reader(text.as_bytes()).into_records().flatten();
    let mut rows = rows.filter(|row| row.iter().any(|field| !field.is_empty()));
    let (columns, width) = rows.find_map(|row| Some((columns_of(&row)?, row.len())))?;
    Some(rows.filter(|row| columns_of(row).is_none()).try_fold(BTreeMap::<_, Vec<_>>::new(), |mut encodes, row| {
        let line = row.position().map_or(0, csv::Position::line);
        if row.iter().skip(width).any(|field| !field.is_empty()) {
            return Err(format!("line {line} has more fields than there are headings; write decimals with a point"));
        }
        let [name, kbps, ssim] = columns.map(|column| row.get(column).unwrap_or_default());
        if name.is_empty() {
            return Err(format!("line {line} has no name"));
        }
        let encode = encode_of(kbps, ssim).map_err(|cause| format!("line {line}: {cause}"))?;
        encodes.entry(name.into()).or_default().push(encode);
        Ok(encodes)
    }))
}

fn columns_of(row: &csv::StringRecord) -> Option<[usize; 3]> {
    let column = |heading| row.iter().position(|field| field.eq_ignore_ascii_case(heading));
    Some([column("name")?, column("kbps")?, column("ssim")?])
}

fn encode_of(kbps: &str, ssim: &str) -> std::result::Result<TestEncode, String> {
    let number = |text: &str| text.replace(',', ".").parse::<f64>().ok();
    if kbps.rsplit_once(['.', ',']).is_some_and(|(whole, rest)| whole.len() <= 3 && rest.len() == 3) {
        return Err(format!("kbps {kbps} could have three decimals or a thousands separator; write a whole number"));
    }
    let rate = number(kbps).filter(|&rate| rate > 0.0 && rate.is_finite());
    let quality = number(ssim).filter(|quality| (0.0..=1.0).contains(quality));
    Ok(TestEncode {
        kbps: rate.ok_or(format!("kbps is \"{kbps}\", and must be a number above 0"))?,
        ssim: quality.ok_or(format!("ssim is \"{ssim}\", and must be a number from 0 to 1"))?,
    })
}

/// The text that [`read`] takes, with rows for more encodes after what the file has.
pub fn appended(existing: &[u8], name: &str, encodes: &[TestEncode]) -> std::result::Result<Vec<u8>, String> {
    const HEADINGS: &str = "name,kbps,ssim";
    let mut text = if existing.is_empty() { HEADINGS.into() } else { decode(existing).trim_end().to_owned() };
    if text.lines().next() != Some(HEADINGS) {
        return Err(format!("it does not start with {HEADINGS}"));
    }
    text.push('\n');
    let mut writer = csv::Writer::from_writer(text.into_bytes());
    for TestEncode { kbps, ssim } in encodes {
        let row = [files::as_cell(name), format!("{kbps:.1}"), format!("{ssim:.6}")];
        writer.write_record(row).map_err(|error| error.to_string())?;
    }
    writer.into_inner().map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: &str = "name,kbps,ssim\nnews,100,0.9\nnews,1000.5,0.95\nsport,100,0.7\nsport,1000,0.9\n";

    #[test]
    fn every_way_of_saving_a_sheet_reads_the_same() {
        let curves = parse(PLAIN).unwrap();
        assert!((curves[1].1.slope - 0.2 / 10f64.ln()).abs() < 1e-12);
        let continental = format!(
            "\u{feff}Our clips;;\r\n\r\n{};;\r\n",
            PLAIN.replace(',', ";").replace('.', ",").replace('\n', "\r\n")
        );
        let tabbed = format!("\u{feff}{}", PLAIN.replace(',', " \t").replace("ssim", "SSIM"));
        for bytes in [continental.into_bytes(), tabbed.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
            assert_eq!(parse(&decode(&bytes)).unwrap(), curves);
        }
    }

    #[test]
    fn what_is_ambiguous_or_wrong_is_refused_by_line() {
        for row in ["news,\"1,200\",0.9", "news,1.200,0.9", "news,300,0,92", "news,300,92", "news,,0.9", ",300,0.9"] {
            assert!(parse(&format!("{PLAIN}{row}")).unwrap_err().starts_with("line 6"), "{row}");
        }
        assert!(parse(&format!("{PLAIN}film,100,0.8")).unwrap_err().contains("\"film\": a curve needs"));
        assert_eq!(parse("100,0.9").unwrap_err(), NO_HEADINGS);
    }
}
