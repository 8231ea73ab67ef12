//! A client: one cache manager on one connection, with views that each run one section at a time.

use std::collections::BTreeMap;

use fastrand::Rng;
use flecc::machine::{CacheManager, CallId, Effect, Start};
use flecc::{Event, Variables};
use flecc_protocol::message::{Access, ClientId, ToClient, ViewId};
use flecc_protocol::{Error, ErrorKind, Image, PropertySet, Result};

use super::network::{Alarm, Node, Port};
use super::view::{Stage, View};
use super::{COMPONENT, World};
use crate::data::{Data, address_of, identify};
use crate::plan::Group;

pub(super) struct Client<'a> {
    group: &'a Group,
    machine: CacheManager,
    port: Port,
    alarm: Alarm,
    /// In order of id, once they are open.
    views: Vec<View<'a>>,
    /// Which view waits for each call.
    calls: BTreeMap<CallId, usize>,
}

impl<'a> Client<'a> {
    pub fn new(index: usize, group: &'a Group, above: Node, random: &mut Rng) -> Self {
        Self {
            group,
            machine: CacheManager::new(ClientId(random.u128(..).to_be_bytes()), COMPONENT.into()),
            port: Port::new(Node::Client(index), above, group.part),
            alarm: Alarm::default(),
            views: (0..group.views).map(|view| View::new((index, view), group, random.u64(..))).collect(),
            calls: BTreeMap::new(),
        }
    }

    pub fn open(&mut self, world: &mut World<'_>) {
        let now = world.network.now;
        for (index, view) in self.views.iter_mut().enumerate() {
            view.id = self.machine.open(self.group.config.clone(), Variables::default(), now + self.group.timeout, now);
            self.calls.insert(view.id, index);
        }
        self.follow_up(world);
    }

    pub fn begin_phase(&mut self, world: &mut World<'_>) {
        self.views.iter_mut().for_each(|view| view.begin_phase(world));
    }

    pub fn receive(&mut self, generation: u64, message: ToClient, world: &mut World<'_>) {
        self.machine.handle_message(generation, message, world.network.now);
        self.follow_up(world);
    }

    pub fn wake(&mut self, world: &mut World<'_>) {
        self.alarm.rang();
        self.machine.handle_timeout(world.network.now);
        self.follow_up(world);
    }

    pub fn begin_section(&mut self, index: usize, world: &mut World<'_>) {
        let (view, now) = (&mut self.views[index], world.network.now);
        view.choose_section(now);
        let address = address_of(view.section.key);
        if view.section.access == Access::Read && self.machine.may_read(view.id, &address, now) {
            self.machine.note_read(view.id, &address);
            return view.read(world);
        }
        self.enter(index, world);
        self.follow_up(world);
        let section = &mut self.views[index].section;
        section.has_waited = section.stage == Stage::Entering;
    }

    fn enter(&mut self, index: usize, world: &World<'_>) {
        let View { id, section, .. } = &self.views[index];
        let scope = Some(PropertySet::item(Data::PROPERTY, section.key).into());
        let deadline = section.began + self.group.timeout;
        self.calls.insert(self.machine.enter(*id, section.access, scope, deadline, world.network.now), index);
    }

    fn follow_up(&mut self, world: &mut World<'_>) {
        while let Some(effect) = self.machine.poll_effect() {
            match effect {
                Effect::Connect(generation) => self.port.connect(generation, &mut world.network),
                Effect::Send(message) => self.port.send(message, &mut world.network),
                Effect::Disconnect => self.port.disconnect(&mut world.network),
                Effect::Complete(call, result) => self.complete(call, result.map(drop), world),
                Effect::Attention(view) => self.attend(view, world),
                Effect::Answer(..) | Effect::Closed(..) => {}
            }
        }
        // Reads ask the machine, so there is no gate to publish to.
        while self.machine.poll_touched().is_some() {}
        self.alarm.set(self.port.node, self.machine.next_deadline(), &mut world.network);
    }

    fn complete(&mut self, call: CallId, result: Result<()>, world: &mut World<'_>) {
        let Some(index) = self.calls.remove(&call) else { return };
        match (self.views[index].section.stage, result) {
            (Stage::Opening, Ok(())) => {
                self.attend(call, world);
                world.busy -= 1;
            }
            (Stage::Opening, Err(error)) if error.kind() == ErrorKind::Script => self.blame_triggers(&error, world),
            (Stage::Opening, Err(error)) => world.give_up(self.group.part, format!("a view cannot open: {error}")),
            (Stage::Entering, Ok(())) => {
                if let Err(error) = self.start(index, call, world) {
                    self.views[index].end_section(Err(error), world);
                }
            }
            (_, result) => self.views[index].end_section(result, world),
        }
    }

    fn start(&mut self, index: usize, call: CallId, world: &mut World<'_>) -> Result<()> {
        let (view, now) = (&mut self.views[index], world.network.now);
        let Start::Run { merge, .. } = self.machine.start(view.id, call, true, now)? else {
            self.enter(index, world);
            return Ok(());
        };
        view.merge(merge, &mut self.machine, now);
        if view.section.access == Access::Read {
            view.read(world);
            return Ok(());
        }
        let (key, stamp, mut image) = (view.section.key, world.truth.new_stamp(view.place), Image::new());
        image.put_value(Data::PROPERTY, key, world.scenario.data.value(key, stamp));
        self.machine.commit(view.id, call, image, Variables::default(), now + self.group.timeout, now)?;
        view.wrote(stamp, world);
        self.calls.insert(call, index);
        Ok(())
    }

    /// What the driver's background thread does: it merges what has come, and takes the events.
    fn attend(&mut self, id: ViewId, world: &mut World<'_>) {
        let Ok(index) = self.views.binary_search_by_key(&id, |view| view.id) else { return };
        let now = world.network.now;
        if self.machine.is_behind(id) {
            self.views[index].merge(self.machine.begin_merge(id, now), &mut self.machine, now);
        }
        for event in self.machine.take_events(id, true, now) {
            match event {
                Event::Rejected(rejection) => {
                    world.network.tallies[self.group.part].note_error(&rejection.error);
                    for change in &rejection.changes {
                        let write = identify(&change.address, change.value.as_ref());
                        write.into_iter().for_each(|(key, stamp)| world.truth.rejected(key, stamp, &mut world.network));
                    }
                }
                Event::TriggerFailed(_, error) => self.blame_triggers(&error, world),
                _ => {}
            }
        }
    }

    fn blame_triggers(&self, error: &Error, world: &mut World<'_>) {
        world.fault.get_or_insert(world.scenario.uplinks[self.group.part].place.at("triggers").fault(error));
    }
}
