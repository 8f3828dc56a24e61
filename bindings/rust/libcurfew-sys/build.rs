//! Finds libcurfew through pkg-config, or else builds it from `source`. In the repository that
//! folder holds links, which `cargo package` and `cargo vendor` replace with copies.

use std::path::{Path, PathBuf};
use std::{env, fs, process};

/// What is under lib/ but isn't part of libcurfew itself.
const SEPARATE_PARTS: [&str; 2] = ["preload", "policy/autocheck"];

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    if variable("CARGO_CFG_TARGET_OS") != "linux" {
        fail("libcurfew runs on Linux only");
    }
    let ambient = env::var_os("CARGO_FEATURE_AMBIENT").is_some();
    let why_not_installed = if env::var_os("CARGO_FEATURE_VENDORED").is_some() {
        "the `vendored` feature is on".to_owned()
    } else {
        match link_installed(ambient) {
            Ok(()) => return,
            Err(error) => error.to_string(),
        }
    };
    if ambient {
        fail(&format!(
            "the `ambient` feature needs an installed libcurfew, but {why_not_installed}"
        ));
    }
    let root = Path::new(&variable("CARGO_MANIFEST_DIR")).join("source");
    if !root.join("include/curfew/curfew.h").exists() {
        fail(&format!(
            "this crate has been copied without what its `source` links lead to, so it needs an \
             installed library, but {why_not_installed}"
        ));
    }
    build_from_source(&root);
}

fn link_installed(ambient: bool) -> Result<(), pkg_config::Error> {
    let version = variable("CARGO_PKG_VERSION");
    let mut config = pkg_config::Config::new();
    config.atleast_version(&version);
    if ambient {
        config.clone().cargo_metadata(false).probe("libcurfew-ambient")?;
        println!("cargo:rustc-link-lib=dylib=curfew-preload");
    }
    config.probe("libcurfew").map(drop)
}

fn build_from_source(root: &Path) {
    let lib = root.join("lib");
    let include = root.join("include");
    println!("cargo:rerun-if-changed={}", lib.display());
    println!("cargo:rerun-if-changed={}", include.display());

    let mut liburing = pkg_config::Config::new();
    liburing.atleast_version("2.3");
    let ring = liburing.clone().cargo_metadata(false).probe("liburing");
    let unused_ring = if ring.is_ok() { "ring_absent.cpp" } else { "ring.cpp" };
    let mut left_out = SEPARATE_PARTS.map(|part| lib.join(part)).to_vec();
    left_out.push(lib.join("kernel").join(unused_ring));
    let mut sources = Vec::new();
    list_files(&lib, &left_out, &mut sources);
    sources.sort();
    let with_extension = |wanted: &'static str| {
        sources.iter().filter(move |path| path.extension().is_some_and(|found| found == wanted))
    };

    let mut shared = cc::Build::new();
    shared
        .includes([&include, &lib])
        .includes(ring.iter().flat_map(|found| &found.include_paths))
        .define("_GNU_SOURCE", None)
        .flag("-fvisibility=hidden")
        .flag("-ftls-model=initial-exec")
        .warnings(false);
    let version = format!("\"{}\"", variable("CARGO_PKG_VERSION"));
    let c_objects = shared.clone().std("c11").files(with_extension("c")).compile_intermediates();
    // The C++ run-time library is linked only as needed, which an optimised build isn't.
    shared
        .cpp(true)
        .std("c++20")
        .define("CURFEW_BUILD_VERSION", version.as_str())
        .flag("-fno-exceptions")
        .flag("-fno-rtti")
        .flag("-fno-threadsafe-statics")
        .flag("-U_GLIBCXX_ASSERTIONS")
        // After the system's folders, so that a real <sys/sdt.h> wins.
        .flag("-idirafter")
        .flag(lib.join("telemetry/without_probes"))
        .file(join(with_extension("cpp")))
        .objects(c_objects)
        // Some files are reached only through their constructors.
        .link_lib_modifier("+whole-archive")
        .compile("curfew");
    if ring.is_ok() {
        // Named after the archive that needs it.
        if let Err(error) = liburing.probe("liburing") {
            fail(&error.to_string());
        }
    }
}

/// As one file, the standard headers are read once, which takes a fraction of the time.
fn join<'a>(sources: impl Iterator<Item = &'a PathBuf>) -> PathBuf {
    let joined = Path::new(&variable("OUT_DIR")).join("joined.cpp");
    let lines: Vec<_> = sources.map(|path| format!("#include \"{}\"\n", path.display())).collect();
    if let Err(error) = fs::write(&joined, lines.concat()) {
        fail(&format!("can't write {}: {error}", joined.display()));
    }
    joined
}

fn list_files(folder: &Path, left_out: &[PathBuf], found: &mut Vec<PathBuf>) {
    let paths = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>, _>>())
        .unwrap_or_else(|error| fail(&format!("can't read {}: {error}", folder.display())));
    for path in paths.into_iter().filter(|path| !left_out.contains(path)) {
        if path.is_dir() {
            list_files(&path, left_out, found);
        } else {
            found.push(path);
        }
    }
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|error| fail(&format!("{name}: {error}")))
}

fn fail(message: &str) -> ! {
    eprintln!("libcurfew-sys: {message}");
    process::exit(1)
}
