//! No link or anchor in the manual is dead.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[derive(Default)]
struct Page {
    links: Vec<String>,
    anchors: HashSet<String>,
}

impl Page {
    fn parse(text: &str) -> Self {
        let (mut page, mut heading) = (Self::default(), String::new());
        for event in Parser::new_ext(text, Options::ENABLE_TABLES) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => heading.clear(),
                Event::Text(text) | Event::Code(text) => heading += &text,
                Event::End(TagEnd::Heading(_)) => drop(page.anchors.insert(anchor_of(&heading))),
                _ => {}
            }
        }
        page
    }

    fn read(path: &Path) -> Self {
        Self::parse(&std::fs::read_to_string(path).unwrap())
    }

    fn dead_links(&self, folder: &Path) -> Vec<&str> {
        let is_alive = |link: &str| match link.split_once('#') {
            _ if link.starts_with("https://") => true,
            Some(("", anchor)) => self.anchors.contains(anchor),
            Some((file, anchor)) => {
                folder.join(file).is_file() && Self::read(&folder.join(file)).anchors.contains(anchor)
            }
            None => folder.join(link).exists(),
        };
        self.links.iter().map(String::as_str).filter(|link| !is_alive(link)).collect()
    }
}

/// As GitHub makes it.
fn anchor_of(heading: &str) -> String {
    let kept = heading.chars().filter(|letter| letter.is_alphanumeric() || " -_".contains(*letter));
    kept.collect::<String>().to_lowercase().replace(' ', "-")
}

fn pages_in(folder: &str) -> impl Iterator<Item = PathBuf> {
    let files = std::fs::read_dir(Path::new(ROOT).join(folder)).unwrap().map(|file| file.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|extension| extension == "md"))
}

#[test]
fn no_link_is_dead() {
    let (mut links, mut dead) = (0, Vec::new());
    for path in pages_in(".").chain(pages_in("docs")) {
        let page = Page::read(&path);
        links += page.links.len();
        dead.extend(page.dead_links(path.parent().unwrap()).iter().map(|link| format!("{}: {link}", path.display())));
    }
    assert!(links > 0 && dead.is_empty(), "{dead:#?}");
}

#[test]
fn a_dead_link_or_anchor_is_found() {
    let page = Page::parse(
        "# It's `here`\n[a](#its-here) [b](#there) [c](README.md#licence) [d](README.md#nowhere)\n\n\
         | a |\n| - |\n| [e](docs) ![f](absent.png) [g](absent.md#licence) |",
    );
    assert_eq!(page.dead_links(Path::new(ROOT)), ["#there", "README.md#nowhere", "absent.png", "absent.md#licence"]);
}
