# For FetchContent with SOURCE_SUBDIR .package, or add_subdirectory: defines the target cnt::cnt.
# It enables no language, so it serves a project in C or in C++, and it installs nothing.
cmake_minimum_required(VERSION 3.18...3.25)

get_filename_component(top "${CMAKE_CURRENT_LIST_DIR}" DIRECTORY)
file(STRINGS "${top}/cnt.h" version REGEX "^#define CNT_VERSION_STRING ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version}")
project(cnt VERSION "${version}" LANGUAGES NONE)

# Another part of a large project may have found an installed cnt already.
if(NOT TARGET cnt::cnt)
  find_package(Threads REQUIRED)
  # Imported, like the installed one, so that a library that links to it can still be exported.
  add_library(cnt::cnt INTERFACE IMPORTED GLOBAL)
  set_target_properties(cnt::cnt PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${top}"
    INTERFACE_LINK_LIBRARIES "${CMAKE_THREAD_LIBS_INIT}") # Threads::Threads is local to this folder
endif()
