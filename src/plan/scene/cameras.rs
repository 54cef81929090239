//! The views and the extra locations that are streamed for, and how the views move.

use super::motion::{Course, Motion};
use super::{Vector, View, difference};
use crate::plan::scan::frustum::Frustum;
use crate::plan::{Projection, Seconds};

/// A place that is streamed for as if a camera stood there.
struct Location {
    position: Vector,
    until: Seconds,
    /// A cycle has used it. One that is given for a single frame lasts until then.
    seen: bool,
}

/// The most that any camera has done since the frame before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::plan) enum Stir {
    Still,
    Moved,
    Jumped,
}

struct Camera {
    view: View,
    motion: Motion,
    /// The highest since the cycle began, so that one for a single frame is not missed.
    boost: f32,
}

#[derive(Default)]
pub(crate) struct Cameras {
    cameras: Vec<Camera>,
    /// Those of the next frame.
    next_views: Vec<View>,
    locations: Vec<Location>,
    /// The locations that tickets hold.
    pub prestreamed: Vec<Vector>,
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

    /// The highest of any view.
    pub fn anisotropy(&self) -> f32 {
        self.cameras.iter().map(|camera| camera.view.anisotropy).fold(1.0, f32::max)
    }

    pub(in crate::plan) fn shift_origin(&mut self, to: Vector) {
        self.cameras.iter_mut().for_each(|camera| camera.motion.shift_origin(to));
        let views = self.cameras.iter_mut().map(|camera| &mut camera.view).chain(&mut self.next_views);
        let locations = self.locations.iter_mut().map(|location| &mut location.position).chain(&mut self.prestreamed);
        for position in views.map(|view| &mut view.position).chain(locations) {
            *position = difference(*position, to);
        }
    }

    /// Begins a frame.
    pub(in crate::plan) fn record(&mut self, now: Seconds) -> Stir {
        let (mut count, mut stir) = (0, Stir::Still);
        for view in self.next_views.drain(..).filter(View::is_active) {
            if count == self.cameras.len() {
                self.cameras.push(Camera { view, motion: Motion::default(), boost: 0.0 });
            }
            let camera = &mut self.cameras[count];
            let pose = |view: View| (view.position, view.forward, view.vertical_fov, view.projection);
            if pose(std::mem::replace(&mut camera.view, view)) != pose(view) {
                stir = stir.max(Stir::Moved);
            }
            camera.boost = camera.boost.max(view.boost);
            if camera.motion.record(now, &view) {
                stir = Stir::Jumped;
            }
            count += 1;
        }
        self.cameras.truncate(count);
        stir
    }

    pub fn add_location(&mut self, position: Vector, until: Seconds) {
        self.locations.push(Location { position, until, seen: false });
    }

    /// The views for a new cycle, with their boosts and courses.
    pub(in crate::plan) fn begin_cycle(&mut self, now: Seconds) -> Vec<(View, Option<Course>)> {
        self.locations.retain_mut(|location| !std::mem::replace(&mut location.seen, true) || now <= location.until);
        let boosted = |camera: &mut Camera| {
            (
                View { boost: camera.view.boost.max(std::mem::take(&mut camera.boost)), ..camera.view },
                camera.motion.course(),
            )
        };
        self.cameras.iter_mut().map(boosted).collect()
    }

    /// It has the first view's resolution and field of view, or common ones before there is a view.
    pub(in crate::plan) fn frustum_at(&self, position: Vector) -> Frustum {
        let common = View::new([0.0; 3], [0.0, 0.0, -1.0], 60f32.to_radians(), [1920, 1080]);
        Frustum::new(&View { boost: 1.0, ..self.cameras.first().map_or(common, |camera| camera.view) })
            .all_around(position)
    }

    pub(in crate::plan) fn location_frustums(&self) -> impl Iterator<Item = Frustum> {
        let positions = self.locations.iter().map(|location| &location.position).chain(&self.prestreamed);
        positions.map(|&position| self.frustum_at(position))
    }

    pub(in crate::plan) fn unboosted_frustums(&self) -> Vec<Frustum> {
        let views = self.cameras.iter().map(|camera| Frustum::new(&View { boost: 1.0, ..camera.view }));
        views.chain(self.location_frustums()).collect()
    }
}
