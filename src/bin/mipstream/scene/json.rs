//! Reads JSON as editors and exporters save it.

use anyhow::Result;
use serde_json::Value;

/// It may have comments and trailing commas. A member that is null is taken to be absent.
pub fn parse(bytes: &[u8]) -> Result<Value> {
    // Some writers pad a file, or end it as DOS did.
    let mut json = serde_json_lenient::from_str(decode_text(bytes).trim_end_matches(['\0', '\x1A', ' ', '\r', '\n']))?;
    respell(&mut json);
    Ok(json)
}

/// JSON is UTF-8 with no mark, but editors save it otherwise.
fn decode_text(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let utf32 = |unit: fn([u8; 4]) -> u32| {
        let units = bytes.as_chunks().0.iter().copied().map(unit);
        units.map(|unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(u32::from_le_bytes),
        [0, 0, ..] => utf32(u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, _, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec()).unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect()),
    };
    // An old Mac's line end has to end a comment too.
    text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n")
}

/// Drops null members, and makes integers of `72.0` and `7.2e1`.
fn respell(json: &mut Value) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(respell),
        Value::Object(members) => {
            members.retain(|_, member| !member.is_null());
            members.values_mut().for_each(respell);
        }
        _ => {
            if let Some(whole) = json.as_f64().filter(|it| json.is_f64() && it.fract() == 0.0 && it.abs() < 1e15) {
                *json = (whole as i64).into();
            }
        }
    }
}
