//! Matching what users type to what files call things.

/// What phases are called with no word beside it to say so. U, V and W are left out, since V and W are units.
const BARE_PHASES: [[&str; 3]; 4] = [["a", "b", "c"], ["r", "s", "t"], ["r", "y", "b"], ["red", "yellow", "blue"]];

/// The lower-case words of a heading, however they are joined.
pub fn words(heading: &str) -> Vec<String> {
    let mut spaced = heading.to_owned();
    // Units keep their capitals inside a word, so they are set apart before camel case is split.
    for unit in ["kWh", "kW", "KWh", "KW", "Kwh", "Kw", "MWh", "MW", "kVA"] {
        spaced = spaced.replace(unit, &format!(" {} ", unit.to_lowercase()));
    }
    let mut text = String::new();
    let mut follows_lower_case = false;
    for letter in spaced.chars() {
        if follows_lower_case && letter.is_uppercase() {
            text.push(' ');
        }
        follows_lower_case = letter.is_lowercase();
        text.extend(letter.to_lowercase());
    }
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

pub fn has_word(heading: &str, any_of: &[&str]) -> bool {
    words(heading).iter().any(|word| any_of.contains(&word.as_str()))
}

/// `#3` is the third column.
pub fn column_number(name: &str) -> Option<usize> {
    name.strip_prefix('#')?.parse::<usize>().ok()?.checked_sub(1)
}

/// How well a name fits a heading, best first: whole, without its unit, as one of its words, or as a part.
pub fn closeness(heading: &str, name: &str) -> Option<usize> {
    let plain = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase();
    let (heading, name) = (plain(heading), plain(name));
    let is_label = name.contains(['.', '_']) && heading.split(' ').any(|word| word == name);
    let tiers = [
        heading == name,
        heading.split(['[', '(']).next().map(str::trim) == Some(&name),
        is_label,
        heading.contains(&name),
    ];
    tiers.iter().position(|&fits| fits)
}

/// The places with the best closeness that any has.
pub fn closest(closenesses: impl Iterator<Item = Option<usize>>) -> Vec<usize> {
    let all: Vec<Option<usize>> = closenesses.collect();
    let best = all.iter().flatten().min();
    (0..all.len()).filter(|&place| best.is_some() && all[place].as_ref() == best).collect()
}

pub fn find_named(headings: &[String], name: &str) -> Vec<usize> {
    match column_number(name) {
        Some(column) => (column < headings.len()).then_some(column).into_iter().collect(),
        None => closest(headings.iter().map(|heading| closeness(heading, name))),
    }
}

/// The phase that a heading names, from 1, as in `L2`, `Phase B` or `(B)`.
pub fn phase(heading: &str) -> Option<usize> {
    let words = words(heading);
    let is_named = |(letter, digit): (&str, &str)| {
        words.contains(&format!("l{digit}"))
            || heading.to_lowercase().contains(&format!("({letter})"))
            || words
                .windows(2)
                .any(|pair| ["phase", "phs"].contains(&pair[0].as_str()) && (pair[1] == letter || pair[1] == digit))
    };
    [("a", "1"), ("b", "2"), ("c", "3")].into_iter().position(is_named).map(|place| place + 1)
}

/// Whether one heading may name a first part and the next, with no word of its own, a second, as `Load A` and `B` do.
pub fn may_be_first_two_parts(heading: &str, next: &str) -> bool {
    let (named, next) = (words(heading), words(next));
    let own: Vec<&String> = next.iter().filter(|word| !named.contains(word)).collect();
    let mut all = BARE_PHASES.iter().chain(&[["1", "2", "3"]]);
    all.any(|[first, second, _]| named.iter().any(|word| word == first) && own == [second])
}

/// Whether the headings differ in one word alone, which counts through all three phases or through a solar array's
/// strings.
pub fn are_parts_of_one_name(headings: &[&str]) -> bool {
    const STRING_WORDS: [&str; 4] = ["pv", "ppv", "mppt", "string"];
    let all: Vec<Vec<String>> = headings.iter().map(|heading| words(heading)).collect();
    if all.len() < 2 || all.iter().any(|words| words.len() != all[0].len()) {
        return false;
    }
    let differs = |place: &usize| all.iter().any(|words| words[*place] != all[0][*place]);
    let [place] = (0..all[0].len()).filter(differs).collect::<Vec<_>>()[..] else { return false };
    let parts = || all.iter().map(|words| words[place].as_str());
    let are_strings = |word: &&str| {
        let prefix = if place > 0 && all[0][place - 1] == *word { "" } else { word };
        parts().eq((1..=all.len()).map(|number| format!("{prefix}{number}")))
    };
    BARE_PHASES.iter().any(|phases| parts().eq(*phases)) || STRING_WORDS.iter().any(are_strings)
}

/// Whether the headings differ in nothing but the phase that each names.
pub fn are_phases_of_one_name(headings: &[&str]) -> bool {
    const PHASE_WORDS: [&str; 9] = ["l1", "l2", "l3", "a", "b", "c", "1", "2", "3"];
    let rest = |heading: &str| {
        let is_code = |word: &str| word.len() > 3 && word.get(1..).is_some_and(|digits| digits.parse::<u32>().is_ok());
        words(heading)
            .into_iter()
            .filter(|word| !PHASE_WORDS.contains(&word.as_str()) && !is_code(word))
            .collect::<Vec<_>>()
    };
    // Out of order or without the first, a name that was centred over its columns may have been given to the wrong ones.
    let are_in_order = headings.iter().map(|heading| phase(heading)).eq((1..=headings.len()).map(Some));
    are_in_order && headings.iter().all(|heading| rest(heading) == rest(headings[0]))
}
