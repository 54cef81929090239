//! Where everything in the town stands. Streets run along Z, and lengths are metres.

use std::f32::consts::{PI, TAU};
use std::sync::Arc;

use glam::{Vec2, Vec3, vec3};
use mipstream::{GroupId, vk};

use super::facade::{SIZE, Style};
use super::mesh::{Mesh, Quad};
use super::paint::{clouds, hash, rgb};
use super::{Builder, light, pictures};
use crate::cook::Encoding::{Bc1, Bc3, Rgba8};
use crate::scene::{Alpha, Map, Material, Role, Tracking};

const HALF_STREET: f32 = 7.5;
const DEPTH: f32 = 11.0;
/// Three houses and a side street.
const BLOCK: f32 = 3.0 * SIZE + 8.0;
const WHITE: Vec3 = Vec3::ONE;

/// Each street's middle, its near end, and its blocks. The last is the district.
const STREETS: [(f32, f32, usize); 5] =
    [(0.0, 0.0, 3), (40.0, 0.0, 4), (-40.0, 0.0, 4), (80.0, 0.0, 3), (0.0, 3.0 * BLOCK, 3)];

struct House {
    front: Quad,
    style: Style,
    tracking: Tracking,
}

impl House {
    fn corners(&self) -> [Vec3; 2] {
        let (a, b) = (self.front.corner, self.front.at(Vec2::ONE) - self.front.normal() * DEPTH);
        [a.min(b), a.max(b)]
    }
}

fn tracking_of(street: usize) -> Tracking {
    if street + 1 == STREETS.len() { Tracking::District } else { Tracking::Static }
}

fn textured(maps: &[Map]) -> Material {
    Material { maps: maps.to_vec(), ..Material::default() }
}

fn tiled(map: Map, [across, down]: [f32; 2]) -> Map {
    Map { transform: [[across, 0.0, 0.0], [0.0, down, 0.0]], ..Map::new(map.texture, map.role) }
}

fn houses() -> Vec<House> {
    let mut houses = Vec::new();
    for (street, (x, near, blocks)) in STREETS.into_iter().enumerate() {
        for (place, side) in (0..blocks * 3).flat_map(|place| [(place, -1.0), (place, 1.0)]) {
            let (style, z) =
                (Style::new(houses.len()), near - (place / 3) as f32 * BLOCK - ((place % 3) as f32 + 0.5) * SIZE);
            let (height, right) = (10.0 + hash(style.number, 20) * 3.5, Vec3::Z * SIZE * side);
            let corner = vec3(x + side * (HALF_STREET + hash(style.number, 21) * 0.5), height, z) - right / 2.0;
            houses.push(House {
                front: Quad { corner, right, down: Vec3::NEG_Y * height },
                style,
                tracking: tracking_of(street),
            });
        }
    }
    houses
}

struct Town<'a> {
    builder: &'a mut Builder,
    shadow_casters: Arc<Vec<[Vec3; 2]>>,
}

pub fn build(builder: &mut Builder) {
    let houses = houses();
    let mut town = Town { builder, shadow_casters: Arc::new(houses.iter().map(House::corners).collect()) };
    let bricks =
        town.builder.map("bricks", GroupId::WORLD, Bc1, || pictures::blocks(Vec2::new(0.4, 0.125), 0xF2EADC, 0xB0A898));
    let tiles = town
        .builder
        .map("roof_tiles", GroupId::WORLD, Bc1, || pictures::blocks(Vec2::new(0.25, 0.25), 0xB4603E, 0x4A2418));
    for house in &houses {
        town.front(house);
        town.shell(house, bricks, tiles);
        town.furniture(house);
    }
    town.streets(bricks);
    town.people();
    town.surroundings();

    let key = |position, target| [Vec3::from_array(position), Vec3::from_array(target)];
    let side_street = vec![
        key([40.0, 22.0, 18.0], [36.0, 4.0, -50.0]),
        key([40.0, 5.0, -8.0], [41.0, 4.0, -60.0]),
        key([43.0, 2.2, -26.0], [48.0, 2.6, -34.0]),
        key([45.2, 1.8, -46.5], [48.0, 1.8, -49.0]),
        key([39.0, 2.5, -66.0], [32.0, 5.0, -80.0]),
        key([40.0, 3.0, -100.0], [40.0, 6.0, -176.0]),
        key([40.0, 4.0, -140.0], [40.0, 7.0, -176.0]),
        key([41.0, 6.0, -172.0], [40.0, 7.0, -180.0]),
    ];
    let avenue = vec![
        key([0.0, 2.0, 126.0], [2.0, 4.0, 80.0]),
        key([-4.5, 3.0, 102.0], [-8.0, 3.6, 96.0]),
        key([1.0, 2.0, 76.0], [3.0, 3.0, 40.0]),
        key([4.0, 7.0, 50.0], [8.0, 7.0, 36.0]),
        key([0.0, 4.0, 20.0], [0.0, 4.0, -40.0]),
        key([-2.0, 2.0, -14.0], [2.0, 3.5, -50.0]),
        key([-3.2, 2.1, -43.0], [4.5, 5.2, -70.0]),
    ];
    let scene = &mut town.builder.scene;
    scene.path.add_spline(&side_street, 28.8);
    scene.path.add_spline(&avenue, 31.2);
    scene.district = Some((0.3..0.94, 0.47..0.94));
    scene.scale = 8.0;
    scene.near = 0.04;
    scene.fog_density = 0.0022;
}

impl Town<'_> {
    fn lightmap(&mut self, name: &str, quad: Quad, size: [u32; 2]) -> Map {
        let casters = self.shadow_casters.clone();
        let map = self
            .builder
            .map(&format!("{name}_light"), GroupId::LIGHTMAP, Rgba8, move || light::bake(quad, size, &casters));
        Map { role: Role::Lightmap, uv_set: 1, ..map }
    }

    fn front(&mut self, &House { front, style, tracking }: &House) {
        let number = style.number as usize;
        let name = format!("house_{number:03}");
        let light = self.lightmap(&name, front, [128; 2]);
        let picture = self.builder.map(&name, GroupId::WORLD, Bc1, move || style.paint_front());
        let sign = self.builder.map(&format!("{name}_sign"), GroupId::WORLD, Rgba8, move || pictures::sign(style));
        let mut panels = vec![(picture, [0.0; 2], [1.0; 2], 0.0), (sign, [0.45, 0.655], [0.333, 0.083], 0.12)];
        if number.is_multiple_of(2) == (number % 4 < 2) {
            let poster =
                self.builder.map(&format!("{name}_poster"), GroupId::WORLD, Rgba8, move || pictures::poster(number));
            panels.push((poster, [0.912, 0.82], [0.08, 0.085], 0.02));
        }
        for (map, from, size, lift) in panels {
            let mut mesh = Mesh::default();
            mesh.quad(front.part(from, size, lift), WHITE);
            // What hangs on the front shares its light.
            mesh.vertices
                .iter_mut()
                .for_each(|vertex| vertex.uvs[1] = [0, 1].map(|axis| from[axis] + vertex.uvs[1][axis] * size[axis]));
            self.builder.add(&mesh, textured(&[map, light]), tracking);
        }
    }

    /// The side and back walls, and the roof.
    fn shell(&mut self, &House { front, style, tracking }: &House, bricks: Map, tiles: Map) {
        let (back, rise, eaves) = (-front.normal() * DEPTH, Vec3::Y * 3.2, front.normal() * 0.6 - Vec3::Y * 0.2);
        let (mut walls, mut roof) = (Mesh::default(), Mesh::default());
        walls.quad(Quad { corner: front.corner + back, ..front }, style.wall);
        for corner in [front.corner, front.corner + front.right] {
            walls.grid([2, 1], style.wall, |uv| {
                corner + back * uv.x + (rise * (1.0 - (uv.x * 2.0 - 1.0).abs())).lerp(front.down, uv.y)
            });
        }
        let ridge = front.corner + back / 2.0 + rise;
        for edge in [front.corner + eaves, front.corner + back] {
            roof.quad(
                Quad { corner: ridge, right: front.right, down: edge - ridge },
                WHITE * (0.8 + hash(style.number, 22) * 0.2),
            );
        }
        self.builder.add(&walls, textured(&[tiled(bricks, [3.0; 2])]), tracking);
        self.builder.add(&roof, textured(&[tiled(tiles, [3.0, 1.6])]), tracking);
    }

    /// An awning, and a lamp or a small tree.
    fn furniture(&mut self, &House { front, style, tracking }: &House) {
        let mut mesh = Mesh::default();
        for stripe in (0..14).filter(|_| hash(style.number, 23) < 0.7) {
            let colour = if stripe % 2 == 0 { style.paint * 1.5 } else { rgb(0xF3EBDA) };
            let top = front.part([0.337 + stripe as f32 * 0.04, 0.745], [0.04, 0.0], 0.0);
            let slope = Quad { down: front.normal() * 1.2 - Vec3::Y * 0.45, ..top };
            mesh.quad(slope, colour).quad(Quad { corner: slope.at(Vec2::Y), down: Vec3::NEG_Y * 0.2, ..top }, colour);
        }
        let foot = front.at(Vec2::new(0.02, 1.0)) + front.normal() * 2.3;
        if style.number / 2 % 2 == 0 {
            let post = [
                [0.0, 4.5],
                [0.26, 4.25],
                [0.03, 4.24],
                [0.03, 3.8],
                [0.14, 3.76],
                [0.04, 3.6],
                [0.06, 1.0],
                [0.11, 0.9],
                [0.14, 0.0],
            ];
            mesh.lathe(foot, &post, rgb(0x25302E)).lathe(foot, &[[0.21, 4.25], [0.13, 3.78]], rgb(0xFFF0C0));
        } else {
            mesh.lathe(foot, &[[0.4, 0.6], [0.46, 0.6], [0.34, 0.0]], rgb(0xB4684A)).lathe(
                foot,
                &[[0.05, 2.4], [0.08, 0.5]],
                rgb(0x5A4030),
            );
            for leaves in 0..9 {
                let spread = Vec3::from_array([1, 2, 3].map(|axis| hash(style.number * 9 + leaves, axis) - 0.5));
                let ball = [0, 1, 2, 3, 4, 5, 6]
                    .map(|step| [(step as f32 * PI / 6.0).sin() * 0.48, 0.5 + (step as f32 * PI / 6.0).cos() * 0.44]);
                mesh.lathe(
                    foot + Vec3::Y * 2.3 + spread * 1.1,
                    &ball,
                    rgb(0x3F6B35).lerp(rgb(0x7E9B40), spread.y + 0.5),
                );
            }
        }
        self.builder.add(&mesh, Material::default(), tracking);
    }

    fn streets(&mut self, bricks: Map) {
        let stones = [("cobbles_warm", 0xB5A38A), ("cobbles_red", 0xB08672)];
        let stones =
            stones.map(|(name, stone)| self.builder.map(name, GroupId::WORLD, Bc1, move || pictures::cobbles(stone)));
        for (street, (x, near, blocks)) in STREETS.into_iter().enumerate() {
            let tracking = tracking_of(street);
            for block in 0..blocks {
                let ground = Quad {
                    corner: vec3(x - 20.0, 0.0, near - (block + 1) as f32 * BLOCK),
                    right: Vec3::X * 40.0,
                    down: Vec3::Z * BLOCK,
                };
                let light = self.lightmap(&format!("street_{street}_{block}"), ground, [256; 2]);
                let cobbles = tiled(stones[usize::from(tracking == Tracking::District)], [5.0, 6.0]);
                self.builder.add(Mesh::default().quad(ground, WHITE), textured(&[cobbles, light]), tracking);
            }
            // A tower with a mosaic closes each street of the town.
            if tracking == Tracking::Static {
                let wall = Quad {
                    corner: vec3(x - 8.0, 16.0, near - blocks as f32 * BLOCK),
                    right: Vec3::X * 16.0,
                    down: Vec3::NEG_Y * 16.0,
                };
                let mural =
                    self.builder.map(&format!("mural_{street}"), GroupId::WORLD, Bc1, move || pictures::mural(street));
                self.builder.add(Mesh::default().quad(wall, WHITE), textured(&[mural]), tracking);
                let (foot, mut tower) = (wall.at(Vec2::new(0.5, 1.0)) - Vec3::Z * 6.0, Mesh::default());
                tower.lathe(foot, &[[4.0, 27.0], [4.4, 0.0]], rgb(0xF0DDB8)).lathe(
                    foot,
                    &[[0.0, 37.0], [1.2, 32.0], [3.6, 29.5], [4.7, 27.0]],
                    rgb(0x5FA090),
                );
                self.builder.add(&tower, textured(&[tiled(bricks, [5.0; 2])]), tracking);
            }
        }
    }

    fn people(&mut self) {
        let figure = [
            [0.0, 1.8],
            [0.11, 1.76],
            [0.12, 1.69],
            [0.2, 1.68],
            [0.1, 1.67],
            [0.115, 1.58],
            [0.06, 1.47],
            [0.21, 1.38],
            [0.2, 1.0],
            [0.27, 0.58],
            [0.13, 0.57],
            [0.1, 0.0],
        ];
        for number in 0..20 {
            let outfit = self
                .builder
                .map(&format!("walker_{number:02}"), GroupId::CHARACTER, Bc1, move || pictures::outfit(number));
            let chance = |salt| hash(number as i32, salt);
            let foot =
                vec3(if number < 13 { 0.0 } else { 40.0 } + chance(30) * 6.0 - 1.5, 0.0, -40.0 - chance(31) * 36.0);
            self.builder.add(
                Mesh::default().lathe(foot, &figure, WHITE),
                textured(&[outfit]),
                Tracking::Walker(Vec3::NEG_Z * 24.0, chance(32)),
            );
        }
    }

    fn surroundings(&mut self) {
        let meadow = self.builder.map("meadow", GroupId::TERRAIN, Bc1, pictures::meadow);
        let hills = |uv: Vec2| {
            let flat = (uv - 0.5) * 1600.0;
            vec3(
                flat.x,
                ((flat.length() - 240.0) / 300.0).clamp(0.0, 1.0) * (60.0 + 110.0 * clouds(uv * 1.5 + 1.0)) - 0.1,
                flat.y,
            )
        };
        self.builder.add(
            Mesh::default().grid([48; 2], WHITE, hills),
            textured(&[tiled(meadow, [12.0; 2])]),
            Tracking::Static,
        );

        let unlit = |map, alpha| Material { is_unlit: true, alpha, ..textured(&[map]) };
        let mut sky = self.builder.map("sky", GroupId::SKYBOX, Bc1, pictures::sky);
        sky.sampler.wrap[0] = vk::SamplerAddressMode::REPEAT;
        let dome = |uv: Vec2| {
            let (around, up) = (Vec2::from_angle(uv.x * TAU), Vec2::from_angle((1.0 - uv.y) * PI / 2.0));
            vec3(around.x * up.x, up.y - 0.01, around.y * up.x) * 3000.0
        };
        self.builder.add(Mesh::default().grid([32, 12], WHITE, dome), unlit(sky, Alpha::Opaque), Tracking::Sky);

        let steam = self.builder.map("steam", GroupId::EFFECTS, Bc3, pictures::steam);
        let plume = Quad { corner: vec3(-3.5, 4.0, -66.0), right: Vec3::X * 3.0, down: Vec3::NEG_Y * 4.0 };
        self.builder.add(Mesh::default().quad(plume, WHITE), unlit(steam, Alpha::Blend), Tracking::Untracked);

        let badge = self.builder.map("badge", GroupId::UI, Rgba8, pictures::badge);
        let corner = Quad { corner: vec3(0.02, 0.08, 0.0), right: Vec3::X * 0.24, down: Vec3::NEG_Y * 0.06 };
        self.builder.add(Mesh::default().quad(corner, WHITE), unlit(badge, Alpha::Blend), Tracking::Overlay);
    }
}
