//! The views and the extra locations that are streamed for.
//!
//! A view has a life. It is matched with its earlier self by likeness, and lives on for a while when it is not passed.

use super::motion::{CameraMotion, Course};
use super::projection::Projection;
use super::{Vector, View, difference, dot, length};
use crate::plan::tuning::{Seconds, VIEW_LIFE};

/// A place that is streamed for as if a camera stood there.
struct Location {
    position: Vector,
    until: Seconds,
    /// A scan has used it. One that is given for a single frame lasts until then.
    seen: bool,
}

/// A camera that is streamed for, and is not drawn yet.
#[derive(Clone, Copy)]
pub(crate) enum Viewpoint {
    /// The main view at this position, looking every way.
    Around(Vector),
    Through(View),
}

impl Viewpoint {
    pub fn position_mut(&mut self) -> &mut Vector {
        match self {
            Self::Around(position) | Self::Through(View { position, .. }) => position,
        }
    }
}

/// The most that any camera has done since the frame before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Movement {
    Still,
    Moved,
    Jumped,
}

struct Camera {
    view: View,
    motion: CameraMotion,
    /// The highest since the scan began, so that one for a single frame is not missed.
    boost: f32,
    passed_at: Seconds,
}

impl Camera {
    fn follow(&mut self, view: View, now: Seconds) -> Movement {
        let pose = |view: View| (view.position, view.forward, view.vertical_fov, view.projection);
        let has_moved = pose(std::mem::replace(&mut self.view, view)) != pose(view);
        self.boost = self.boost.max(view.boost);
        self.passed_at = now;
        match self.motion.record(now, &view) {
            true => Movement::Jumped,
            false if has_moved => Movement::Moved,
            false => Movement::Still,
        }
    }
}

/// The lower, the more alike: by size, then by place, then by direction.
fn unlikeness(a: &View, b: &View) -> (bool, u32, u32) {
    let apart = 1.0 - dot(a.forward, b.forward) / length(a.forward) / length(b.forward);
    (a.size != b.size, length(difference(a.position, b.position)).to_bits(), apart.abs().to_bits())
}

#[derive(Default)]
pub(crate) struct Cameras {
    cameras: Vec<Camera>,
    /// Those of the next frame.
    next_views: Vec<View>,
    /// The one with the most pixels, when there last were any.
    main: Option<View>,
    locations: Vec<Location>,
    /// The locations that tickets hold.
    pub prestreamed: Vec<Viewpoint>,
}

impl Cameras {
    pub fn add_view(&mut self, view: View) {
        self.next_views.push(view);
    }

    /// Of the view that was added last.
    pub fn set_projection(&mut self, projection: Projection) {
        self.next_views.last_mut().into_iter().for_each(|view| view.projection = projection);
    }

    /// Of the view that was added last.
    pub fn set_anisotropy(&mut self, anisotropy: f32) {
        self.next_views.last_mut().into_iter().for_each(|view| view.anisotropy = anisotropy);
    }

    /// The highest of any view: those that are drawn, the last main one, and those that are prestreamed.
    pub fn anisotropy(&self) -> f32 {
        let coming =
            self.prestreamed.iter().filter_map(|it| if let Viewpoint::Through(view) = it { Some(*view) } else { None });
        self.views().chain(self.main).chain(coming).map(|view| view.anisotropy).fold(1.0, f32::max)
    }

    pub fn add_location(&mut self, position: Vector, until: Seconds) {
        self.locations.push(Location { position, until, seen: false });
    }

    pub fn location_count(&self) -> usize {
        self.locations.len()
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.cameras.iter_mut().for_each(|camera| camera.motion.shift_origin(to));
        let views = self.cameras.iter_mut().map(|camera| &mut camera.view).chain(&mut self.next_views);
        let locations = self
            .locations
            .iter_mut()
            .map(|location| &mut location.position)
            .chain(self.prestreamed.iter_mut().map(Viewpoint::position_mut));
        for position in views.map(|view| &mut view.position).chain(locations) {
            *position = difference(*position, to);
        }
    }

    /// Pairs the frame's views with the cameras, the most alike first.
    pub fn begin_frame(&mut self, now: Seconds) -> Movement {
        let mut views: Vec<_> = self.next_views.drain(..).filter(View::is_active).map(Some).collect();
        let mut pairs = Vec::new();
        for (number, view) in views.iter().flatten().enumerate() {
            pairs
                .extend(self.cameras.iter().enumerate().map(|(known, it)| (unlikeness(view, &it.view), number, known)));
        }
        pairs.sort_unstable();
        let (mut is_paired, mut movement) = (vec![false; self.cameras.len()], Movement::Still);
        for (_, number, known) in pairs {
            if let Some(view) = views[number].take_if(|_| !is_paired[known]) {
                is_paired[known] = true;
                movement = movement.max(self.cameras[known].follow(view, now));
            }
        }
        for view in views.into_iter().flatten() {
            let mut camera = Camera { view, motion: CameraMotion::default(), boost: 0.0, passed_at: now };
            camera.follow(view, now);
            self.cameras.push(camera);
            movement = movement.max(Movement::Moved);
        }
        self.cameras.retain(|camera| now - camera.passed_at <= VIEW_LIFE);
        self.main = self.views().max_by_key(|view| u64::from(view.size[0]) * u64::from(view.size[1])).or(self.main);
        movement
    }

    /// The views for a new scan, with their boosts and courses.
    pub fn begin_scan(&mut self, now: Seconds) -> Vec<(View, Option<Course>)> {
        self.locations.retain_mut(|location| !std::mem::replace(&mut location.seen, true) || now <= location.until);
        let boosted = |camera: &mut Camera| {
            let boost = camera.view.boost.max(std::mem::take(&mut camera.boost));
            (View { boost, ..camera.view }, camera.motion.course())
        };
        self.cameras.iter_mut().map(boosted).collect()
    }

    /// Without their boosts.
    pub fn views(&self) -> impl Iterator<Item = View> {
        self.cameras.iter().map(|camera| View { boost: 1.0, ..camera.view })
    }

    /// The main view, as it would be at `position`. Before there is one, it has a common size and field of view.
    pub fn main_view_at(&self, position: Vector) -> View {
        let common = || View::new([0.0; 3], [0.0, 0.0, -1.0], 60f32.to_radians(), [1920, 1080]);
        View { position, ..self.main.unwrap_or_else(common) }
    }

    pub fn locations(&self) -> impl Iterator<Item = Viewpoint> {
        self.locations
            .iter()
            .map(|location| Viewpoint::Around(location.position))
            .chain(self.prestreamed.iter().copied())
    }
}
