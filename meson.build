project(
  'losslab',
  version: run_command('sed', '-n', 's/^version = "\\(.*\\)"/\\1/p', files('Cargo.toml'), check: true).stdout().strip(),
  license: 'MPL-2.0',
  meson_version: '>= 0.61',
  default_options: ['buildtype=release'],
)

advice = 'scripts/install-packages installs it on Debian and Ubuntu'
gstreamer = dependency('gstreamer-1.0', version: '>= 1.22', not_found_message: advice)
dependency('gstreamer-video-1.0', version: '>= 1.22', not_found_message: advice)

plugin_dir = get_option('prefix') / get_option('libdir') / 'gstreamer-1.0'
built = custom_target(
  'losslab',
  output: ['libgstlosslab.' + (host_machine.system() == 'darwin' ? 'dylib' : 'so'), 'losslab'],
  command: [
    find_program('scripts/meson-cargo'),
    find_program('cargo'),
    get_option('buildtype') == 'debug' ? 'dev' : 'release',
    '@OUTPUT@',
    '@DEPFILE@',
  ],
  depfile: 'losslab.d',
  depend_files: ['Cargo.toml', 'Cargo.lock'],
  console: true,
  install: true,
  install_dir: [plugin_dir, get_option('bindir')],
)

if gstreamer.get_variable(pkgconfig: 'pluginsdir', default_value: '') != plugin_dir
  summary('After installing', 'export GST_PLUGIN_PATH=' + plugin_dir)
endif

# These try what is about to be installed. scripts/test runs the whole suite.
gst_launch = find_program('gst-launch-1.0', required: false, disabler: true)
test_env = {'GST_PLUGIN_PATH': meson.current_build_dir(), 'GST_REGISTRY': meson.current_build_dir() / 'registry.bin'}
pictures = 'videotestsrc num-buffers=60 horizontal-speed=2 ! video/x-raw,format=I420,width=320,height=240'
test(
  'plugin',
  gst_launch,
  args: (pictures + ' ! x264enc key-int-max=15 ! rtph264pay config-interval=-1 ! lossychannel loss-rate=0.02'
    + ' ! rtph264depay ! h264concealdec ! qualityprobe silent=false min-psnr=10 ! fakesink').split(),
  env: test_env,
  depends: built,
  timeout: 120,
)

clip = custom_target(
  'clip',
  output: 'clip.y4m',
  command: [gst_launch, '-q', pictures.split(), '!', 'y4menc', '!', 'filesink', 'location=@OUTPUT@'],
)
test(
  'command',
  find_program('env'),
  args: [built[1].full_path(), 'run', clip, '--loss-rate', '0.02', '--min-psnr', '10'],
  depends: built,
  timeout: 120,
)
