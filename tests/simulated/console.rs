//! The console's commands.

use mipstream::*;

use crate::game::*;

fn game() -> Game {
    let mut game = Game::new();
    for (name, group) in
        [("Walls/Brick.ktx2", GroupId::WORLD), ("hero.dds", GroupId::CHARACTER), ("cursor", GroupId::UI)]
    {
        let texture = game.world().add_texture_with(Source::imagined(name, shape()), TextureOptions::in_group(group));
        game.world().add_use(place(texture.unwrap(), ahead(2))).unwrap();
    }
    game.run(50);
    game
}

/// The words of the line that holds `word`.
fn line(text: &str, word: &str) -> String {
    let line = text.lines().find(|line| line.contains(word)).unwrap_or_else(|| panic!("no {word} in\n{text}"));
    line.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn stat_shows_now_mean_and_maximum_over_the_history() {
    let game = game();
    let brief = game.console("STAT Streaming").unwrap();
    assert_eq!(line(&brief, "wanted_bytes").split(' ').nth(2), Some("768.0"));
    assert!(!brief.contains("latency"));
    let details = game.console("stat streamingdetails sortby=name maxhistoryframes=5").unwrap();
    assert_eq!(line(&details, "  frames "), "counts frames 50 48 50");
    assert!(details.lines().skip(1).map(|line| &line[13..]).is_sorted());
    let dump = game.console("DumpTextureStreamingStats").unwrap();
    assert!(["latency_ms_p99", "lacking mips", "hidden_scale = 0.5"].iter().all(|part| dump.contains(part)));
}

#[test]
fn lists_are_csv_and_filter_by_any_part_of_a_name() {
    let game = game();
    let rows = |command| game.console(command).unwrap().lines().skip(1).map(str::to_owned).collect::<Vec<_>>();
    assert_eq!((rows("ListTextures").len(), rows("ListStreamingTextures").len()), (3, 2));
    assert_eq!(rows("liststreamingtextures BRICK"), ["Walls/Brick.ktx2,2,2,2,,2,512x512,512x512,393216,0.1,static,2,"]);
    assert_eq!(line(&game.console("TextureGroups").unwrap(), "character"), "character 1 384.0 KiB 0");
    let facts = game.console("InvestigateTexture hero").unwrap();
    assert_eq!(line(&facts, "loaded level"), "loaded level 2 (512x512)");
    assert!(line(&facts, "static use").contains("-6.00], texel factor 2.000"));
}

#[test]
fn names_stay_text_in_csv() {
    let game = Game::new();
    let cases =
        [("a,b", "\"a,b\""), ("say \"hi\"", "\"say \"\"hi\"\"\""), ("=1+1", "'=1+1"), ("@x,\ny", "\"'@x,\ny\"")];
    for (name, cell) in cases {
        let report = game.report(game.world().add_texture(Source::imagined(name, shape())).unwrap());
        assert!(TextureReport::to_csv([&report]).split_once('\n').unwrap().1.starts_with(&format!("{cell},")));
    }
}

#[test]
fn a_tracked_texture_logs_each_change_until_it_is_untracked() {
    let mut game = game();
    game.set("TrackTexture brick");
    assert_eq!(game.console("ListTrackedTextures").unwrap(), "brick: Walls/Brick.ktx2\n");
    game.views[0].boost = 2.0;
    game.run(50);
    let log: Vec<_> =
        game.take_events().iter().map(|event| event.to_string().replace("Walls/Brick.ktx2: ", "")).collect();
    assert_eq!(
        log,
        ["it desires level 1 instead of 2 (static)", "Load to level 1 starts", "its view now starts at level 1"]
    );
    game.set("UntrackTexture BRICK");
    game.views[0].boost = 4.0;
    game.run(50);
    assert_eq!(game.take_events(), []);
}

#[test]
fn settings_are_read_and_set_by_name_and_mistakes_are_named() {
    let game = game();
    assert_eq!(game.console("Budget = 100 MB").unwrap(), "budget = 100MiB\n");
    assert_eq!(game.console("budget").unwrap(), "budget = 100MiB\n");
    for (command, hint) in [
        ("budgit 5", "did you mean `budget`"),
        ("pool_size 300", "change `budget` instead"),
        ("hidden_scale 7", "hidden_scale"),
        ("stat streaming maxhistoryframes=0", "above 0"),
        ("InvestigateTexture", "needs a part"),
        ("UntrackTexture hero", "not tracked"),
    ] {
        assert!(game.console(command).unwrap_err().to_string().contains(hint), "{command}");
    }
    assert_eq!(game.settings().unwrap().hidden_scale, 0.5);
}
