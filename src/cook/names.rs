//! Tells what a picture holds by its name, as texture libraries and painting programs give it.

use super::Kind;

/// These say it wherever they stand in a name. If there are several, the last one does.
const PLAIN_WORDS: [(Kind, &str); 3] = [
    (Kind::Colour, "albedo basecolor basecolour color colour diff diffuse emissive emission basemap"),
    (Kind::Normal, "normal normals normalgl normaldx nor nrm nrml nml ddn ddna"),
    (
        Kind::Data,
        "roughness metallic metalness occlusion ambientocclusion glossiness smoothness displacement disp specular \
         opacity cavity curvature thickness anisotropy ao orm rma mra rmo mro mrao",
    ),
];
/// These also name things and their looks, as in `rough_wood`, so they count only at the end.
const LAST_WORDS: [(Kind, &str); 3] = [
    (Kind::Colour, "col alb base bc d c e emit"),
    (Kind::Normal, "n nm norm"),
    (
        Kind::Data,
        "rough rgh metal met mtl arm mr occ height hgt bump gloss spec refl mask alpha transparency transmission \
         translucency r m h s",
    ),
];
/// What may follow the word that says it: conventions, variants and sizes.
const TRAILERS: &str =
    "gl dx ogl opengl directx map tex texture k px var lod v udim png jpg jpeg webp tga metalness specular";

/// Splits at punctuation, digits and capitals.
fn words(name: &str) -> Vec<String> {
    let letters: Vec<_> = name.chars().collect();
    let mut words = vec![String::new()];
    for (index, &letter) in letters.iter().enumerate() {
        let (before, after) = (letters[index.saturating_sub(1)], letters.get(index + 1));
        let starts_word = letter.is_uppercase() && (before.is_lowercase() || after.is_some_and(|it| it.is_lowercase()));
        if starts_word || !letter.is_alphabetic() {
            words.push(String::new());
        }
        words
            .last_mut()
            .into_iter()
            .for_each(|word| word.extend(letter.to_lowercase().filter(|it| it.is_alphabetic())));
    }
    words.retain(|word| !word.is_empty());
    words
}

fn find(table: &[(Kind, &str)], is_match: impl Fn(&str) -> bool) -> Option<Kind> {
    table.iter().find(|(_, words)| words.split(' ').any(&is_match)).map(|(kind, _)| *kind)
}

/// `None` where the name does not say.
pub fn kind_by_name(name: &str) -> Option<Kind> {
    let mut words = words(name);
    let plain = |word: &str| find(&PLAIN_WORDS, |known| known == word);
    // As in `wall_heightmap`.
    for word in words.iter_mut().filter(|word| plain(word).is_none()) {
        let stem = ["map", "texture", "tex"].iter().find_map(|ending| word.strip_suffix(ending));
        if let Some(length) = stem.map(str::len).filter(|&length| length > 1) {
            word.truncate(length);
        }
    }
    // Some libraries end each name with the workflow, after the size: `Brick_COL_2K_METALNESS`.
    let has_workflow = matches!(&words[..], [_, .., size, _] if size == "k");
    let is_trailer =
        |word: &mut String| TRAILERS.split(' ').any(|known| known == word) && (has_workflow || plain(word).is_none());
    if words.pop_if(is_trailer).is_some() {
        while words.pop_if(|word| TRAILERS.split(' ').any(|known| known == word) && plain(word).is_none()).is_some() {}
    }
    let (last, rest) = words.split_last()?;
    let before = rest.last().map_or("", String::as_str);
    let packs_alpha =
        ["alpha", "opacity", "transparency"].contains(&last.as_str()) && plain(before) == Some(Kind::Colour);
    let at_end = || find(&LAST_WORDS, |known| known == last).filter(|_| !rest.is_empty() || last.len() > 3);
    let glued = || find(&PLAIN_WORDS, |known| known.len() > 5 && last.ends_with(known));
    let earlier = || rest.iter().rev().find_map(|word| plain(word));
    if packs_alpha { Some(Kind::Colour) } else { plain(last).or_else(at_end).or_else(glued).or_else(earlier) }
}
