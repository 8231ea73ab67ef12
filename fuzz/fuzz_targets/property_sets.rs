#![no_main]

libfuzzer_sys::fuzz_target!(init: flecc_fuzzing::plant_seeds("property_sets"), |input: &[u8]| {
    flecc_fuzzing::property_sets(input);
});
