add_languages('cpp', native: false)
sanitizer = get_option('b_sanitize')

# Each folder may use what support defines, and nothing of the other folders.
subdir('support')

subdir('interface')
subdir('storage')
subdir('sums')
subdir('limits')
subdir('pool')
subdir('metrics')
subdir('lifecycle')
subdir('sandbox')
subdir('examples')
subdir('model')
