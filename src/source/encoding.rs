//! Turns the bytes of a file, in any encoding that we read, into text whose lines end in LF.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Code page 037 from byte 0x40 on. It holds the printable characters of Latin-1.
const EBCDIC: &str = " \u{a0}âäàáãåçñ¢.<(+|&éêëèíîïìß!$*);¬-/ÂÄÀÁÃÅÇÑ¦,%_>?øÉÊËÈÍÎÏÌ`:#@'=\"\
    Øabcdefghi«»ðýþ±°jklmnopqrªºæ¸Æ¤µ~stuvwxyz¡¿ÐÝÞ®^£¥·©§¶¼½¾[]¯¨´×\
    {ABCDEFGHI\u{ad}ôöòóõ}JKLMNOPQR¹ûüùúÿ\\÷STUVWXYZ²ÔÖÒÓÕ0123456789³ÛÜÙÚ\u{9f}";

/// The text of a file. Bytes that are not UTF-8, UTF-16 or EBCDIC are taken for Windows-1252.
pub fn decode(bytes: &[u8]) -> String {
    let text = if let Some((encoding, mark)) = Encoding::for_bom(bytes) {
        encoding.decode_without_bom_handling(&bytes[mark..]).0
    } else if let Some(encoding) = unmarked_utf16(bytes) {
        encoding.decode_without_bom_handling(bytes).0
    } else if let Ok(text) = std::str::from_utf8(bytes) {
        text.into()
    } else if is_ebcdic(bytes) {
        from_ebcdic(bytes).into()
    } else {
        WINDOWS_1252.decode_without_bom_handling(bytes).0
    };
    // DOS ended a file with Ctrl-Z.
    let text = match text.rsplit_once('\u{1a}') {
        Some((body, rest)) if rest.trim().is_empty() => body.trim_end_matches('\u{1a}'),
        _ => &text,
    };
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.to_owned() }
}

/// Text has no zero bytes, except as the high halves of UTF-16.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    const SAMPLE_BYTES: usize = 1 << 16;
    /// In mostly Latin text every second byte is zero, so one in this many leaves a wide margin.
    const BYTES_PER_ZERO: usize = 16;
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    let zeros = |from: usize| sample.iter().skip(from).step_by(2).filter(|&&byte| byte == 0).count();
    let even = zeros(0);
    let odd = zeros(1);
    if even.max(odd) * BYTES_PER_ZERO <= sample.len() || even == odd {
        return None;
    }
    Some(if odd > even { UTF_16LE } else { UTF_16BE })
}

/// EBCDIC keeps its blank at ASCII's `@` and its letters above 127, and has no use for ASCII's blank or line feed.
fn is_ebcdic(bytes: &[u8]) -> bool {
    let count = |wanted: fn(u8) -> bool| bytes.iter().filter(|&&byte| wanted(byte)).count();
    count(|byte| byte == b' ' || byte.is_ascii_digit()) == 0
        && 4 * count(|byte| byte == 0x40 || byte > 0x80) > bytes.len()
}

fn from_ebcdic(bytes: &[u8]) -> String {
    let printable: Vec<char> = EBCDIC.chars().collect();
    let character = |&byte: &u8| match byte {
        0x40.. => printable[usize::from(byte - 0x40)],
        0x0a | 0x15 | 0x25 => '\n',
        0x0d => '\r',
        0x05 => '\t',
        0x0c => '\u{c}',
        0x3f | 0x1a => '\u{1a}',
        _ => char::REPLACEMENT_CHARACTER,
    };
    if bytes.iter().map(character).any(|character| matches!(character, '\n' | '\r')) {
        return bytes.iter().map(character).collect();
    }
    // With no line ends, it is a run of 80-column records.
    bytes.chunks(80).flat_map(|record| record.iter().map(character).chain(['\n'])).collect()
}
