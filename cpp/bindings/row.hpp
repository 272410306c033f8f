// The attributes of a `Result` that are rows of its table. A property in Python would take as long
// again as making the array.
#pragma once

#include <list>
#include <string>

#include "solution.hpp"

namespace ncbsbl::bindings {

struct Row {
  Py_ssize_t number;
  std::string name;
  std::string doc;
  py::handle slot;  ///< The descriptor of `Result._solution`.
  PyGetSetDef definition;
  RowCopies copies;

  static PyObject* get(PyObject* result, void* closure) {
    Row& row = *static_cast<Row*>(closure);
    PyObject* const slot = row.slot.ptr();
    const auto held =
        py::reinterpret_steal<py::object>(Py_TYPE(slot)->tp_descr_get(slot, result, nullptr));
    if (!held) return nullptr;
    if (Py_TYPE(held.ptr()) != solution_type()) {  // A result that was stored or changed.
      const auto table =
          py::reinterpret_steal<py::object>(PyObject_GetAttrString(held.ptr(), "table"));
      return table ? PySequence_GetItem(table.ptr(), row.number) : nullptr;
    }
    Solution& s = Solution::of(held);
    return row.copies.make(s.table() + row.number * s.blocks, s.blocks);
  }
};

/// Gives the class `result` a read-only attribute.
inline void add_row(const py::type& result, const std::string& name, Py_ssize_t number,
                    const std::string& doc) {
  static std::list<Row> rows;  // A descriptor points into its row for as long as Python runs.
  py::object slot = result.attr("_solution");
  if (number < 0 || number >= Solution::kRows || Py_TYPE(slot.ptr()) != &PyMemberDescr_Type)
    throw py::value_error("that needs a row of the table, and a class with the slot _solution");
  Row& row = rows.emplace_back(Row{number, name, doc, slot.release(), {}, {}});
  row.definition = {row.name.c_str(), Row::get, nullptr, row.doc.c_str(), &row};
  const auto descriptor = py::reinterpret_steal<py::object>(
      PyDescr_NewGetSet(reinterpret_cast<PyTypeObject*>(result.ptr()), &row.definition));
  if (!descriptor) throw py::error_already_set();
  py::setattr(result, name.c_str(), descriptor);
}

}  // namespace ncbsbl::bindings
