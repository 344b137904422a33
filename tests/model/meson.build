# Relacy switches stacks with longjmp, which neither a sanitizer nor _FORTIFY_SOURCE can follow.
if sanitizer != 'none'
  subdir_done()
endif

add_languages('cpp', native: false)
model_cpp = meson.get_compiler('cpp')
if not model_cpp.has_header('relacy/relacy.hpp')
  error('the model check needs Relacy: install relacy-dev')
endif

checker = static_library('checker', 'checker.cpp',
  cpp_args: strict_warnings + ['-U_FORTIFY_SOURCE'],
  override_options: ['optimization=2', 'debug=false'])

# Without its [fork] and [life] sections, cnt.h leaves some functions unused. And gcc loses track of
# which fields of a plan are set, once each atomic operation is a call. A word is a struct here.
model_warnings = meson.get_compiler('c').get_supported_arguments(
  '-Wno-unused-function', '-Wno-maybe-uninitialized', '-Wno-missing-braces')

# CNT_DEBUG adds an audit of the ledgers to every slow path.
models = {}
foreach name, defines : {'scenarios': [], 'audited': ['-DCNT_DEBUG']}
  models += {name: executable(name, 'scenarios.c',
    c_args: strict_warnings + model_warnings + defines,
    dependencies: cnt_dep,
    link_with: checker,
    override_options: ['optimization=1'])}
endforeach

foreach name, mode : {'scenarios': 'listed', 'orders': 'needed'}
  test(name, find_program('orders.py'), args: [mode, files('../../cnt.h'), models['scenarios']],
    suite: 'model', timeout: 900, priority: 1) # the longest
endforeach
test('audited', models['audited'], args: 'any_', suite: 'model', timeout: 600)

test('mutants', find_program('mutants.py'),
  args: [files('../../cnt.h'), checker,
         ' '.join(meson.get_compiler('c').cmd_array()), ' '.join(model_cpp.cmd_array())],
  suite: 'model', timeout: 600)
