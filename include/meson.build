public_include = include_directories('.')
install_subdir('curfew', install_dir: get_option('includedir'))
