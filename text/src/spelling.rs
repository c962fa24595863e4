//! Suggestions for misspelt names.

/// The known word that `word` is most likely a misspelling of, if any is near enough.
pub fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    /// The similarity at which clap makes suggestions.
    const NEAR_ENOUGH: f64 = 0.7;
    let word = word.trim().to_lowercase();
    known
        .into_iter()
        .map(|candidate| (strsim::jaro(&word, &candidate.to_lowercase()), candidate))
        .filter(|&(similarity, _)| similarity > NEAR_ENOUGH)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// Whether `word` is `known` with a letter or two wrong, and so unlikely to be a different word.
pub fn is_slip(word: &str, known: &str) -> bool {
    strsim::osa_distance(&word.to_lowercase(), known) <= known.len().div_ceil(5).min(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_near_word_is_suggested() {
        let known = ["key", "direction", "level", "system_id"];
        assert_eq!(closest("Directon", known), Some("direction"));
        assert_eq!(closest("system-id", known), Some("system_id"));
        assert_eq!(closest("colour", known), None);
    }
}
