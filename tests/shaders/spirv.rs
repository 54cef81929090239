//! Reads the layout of structs out of SPIR-V.

use std::collections::HashMap;

const HEADER_WORDS: usize = 5;
const OP_NAME: u32 = 5;
const OP_MEMBER_NAME: u32 = 6;
const OP_TYPE_ARRAY: u32 = 28;
const OP_TYPE_RUNTIME_ARRAY: u32 = 29;
const OP_DECORATE: u32 = 71;
const OP_MEMBER_DECORATE: u32 = 72;
const ARRAY_STRIDE: u32 = 6;
const OFFSET: u32 = 35;

/// What a module says of its types, by their ids.
#[derive(Default)]
pub struct Module {
    names: HashMap<u32, String>,
    member_names: HashMap<(u32, u32), String>,
    offsets: HashMap<u32, Vec<(u32, usize)>>,
    array_of: HashMap<u32, u32>,
    strides: HashMap<u32, usize>,
}

fn text(words: &[u32]) -> String {
    words.iter().flat_map(|word| word.to_le_bytes()).take_while(|&byte| byte != 0).map(char::from).collect()
}

impl Module {
    /// `path` is from the crate's root.
    pub fn read(path: &str) -> Self {
        let mut file = std::fs::File::open(std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap();
        let words = ash::util::read_spv(&mut file).unwrap();
        let (mut module, mut rest) = (Self::default(), &words[HEADER_WORDS..]);
        while let Some(&first) = rest.first() {
            let operands = &rest.split_off(..(first >> 16) as usize).unwrap()[1..];
            match (first & 0xFFFF, operands) {
                (OP_NAME, [id, name @ ..]) => module.names.extend([(*id, text(name))]),
                (OP_MEMBER_NAME, [id, member, name @ ..]) => module.member_names.extend([((*id, *member), text(name))]),
                (OP_TYPE_ARRAY | OP_TYPE_RUNTIME_ARRAY, &[id, element, ..]) => module.array_of.extend([(element, id)]),
                (OP_DECORATE, &[id, ARRAY_STRIDE, stride]) => module.strides.extend([(id, stride as usize)]),
                (OP_MEMBER_DECORATE, &[id, member, OFFSET, offset]) => {
                    module.offsets.entry(id).or_default().push((member, offset as usize));
                }
                _ => {}
            }
        }
        module
    }

    /// A compiler may also declare a struct with no layout, for variables. Slang adds the layout to the name.
    fn laid_out(&self, name: &str) -> u32 {
        let is_it = |id: &u32| self.names.get(id).is_some_and(|known| known.trim_end_matches("_std430") == name);
        match self.offsets.keys().copied().filter(is_it).collect::<Vec<_>>()[..] {
            [id] => id,
            ref ids => panic!("{} structs with a layout are named {name}", ids.len()),
        }
    }

    /// The name and offset of each member, in the order of their offsets.
    pub fn members(&self, name: &str) -> Vec<(&str, usize)> {
        let id = self.laid_out(name);
        let named = |&(member, offset): &(u32, usize)| (self.member_names[&(id, member)].as_str(), offset);
        let mut members: Vec<_> = self.offsets[&id].iter().map(named).collect();
        members.sort_by_key(|member| member.1);
        members
    }

    /// The bytes from one element to the next, in the array of that struct.
    pub fn stride(&self, name: &str) -> usize {
        self.strides[&self.array_of[&self.laid_out(name)]]
    }
}
