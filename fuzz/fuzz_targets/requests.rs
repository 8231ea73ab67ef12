#![no_main]

libfuzzer_sys::fuzz_target!(init: flecc_fuzzing::plant_seeds("requests"), |input: &[u8]| {
    flecc_fuzzing::requests(input);
});
