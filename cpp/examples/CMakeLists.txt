# A project of its own: configure it with -DCMAKE_PREFIX_PATH=<where ncbsbl is installed>.
cmake_minimum_required(VERSION 3.21)
project(examples LANGUAGES CXX)

find_package(ncbsbl 0.1 REQUIRED)
foreach(name IN ITEMS frame_loop point_cloud)
  add_executable(${name} ${name}.cpp)
  target_link_libraries(${name} PRIVATE ncbsbl::ncbsbl)
endforeach()
