// Makes a Python module of the loops. It checks their arguments, and lets other threads run.
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernels.h"

enum { MOST_ARGUMENTS = 10 };

// Says whether a buffer has the type and the axes that a word of `KERNELS` asks for.
static int fits(const Py_buffer *view, const char *word) {
  const char *format = view->format + strspn(view->format, "@=<");
  const int is_complex = !strcmp(format, "Zf");
  if (view->ndim != word[1] - '0') return 0;
  if (word[0] == 's') return is_complex || !strcmp(format, "H") || !strcmp(format, "I");
  const int last = view->ndim - 1;
  if (view->len && view->shape[last] > 1 && view->strides[last] != view->itemsize) return 0;
  switch (word[0]) {
  case 'c': return is_complex;
  case 'q': return view->itemsize == 8 && strchr("lq", format[0]);
  case 'u': return format[0] == 'I';
  case 'b': return format[0] == '?';
  default: return format[0] == 'f';
  }
}

// Returns zero, with an exception set, if an object is not what its word asks for.
static int read_argument(PyObject *object, const char *word, Py_buffer *view, Argument *argument) {
  if (word[0] == 'n') {
    argument->value = PyNumber_AsSsize_t(object, PyExc_OverflowError);
    return !PyErr_Occurred();
  }
  if (PyObject_GetBuffer(object, view, word[2] == 'w' ? PyBUF_RECORDS : PyBUF_RECORDS_RO)) return 0;
  if (!fits(view, word)) {
    PyErr_Format(PyExc_TypeError, "an array of %d axes of '%s' is no %.2s", view->ndim,
                 view->format, word);
    return 0;
  }
  argument->data = view->buf;
  argument->item_bytes = view->itemsize;
  for (int axis = 0; axis < view->ndim; axis++) {
    argument->shape[axis] = view->shape[axis];
    argument->strides[axis] = view->strides[axis];
  }
  return 1;
}

static PyObject *call(void (*loop)(const Argument *), const char *words, PyObject *const *objects,
                      Py_ssize_t count) {
  Py_buffer views[MOST_ARGUMENTS] = {0};
  Argument given[MOST_ARGUMENTS];
  Py_ssize_t done = 0;
  while (*words && done < count &&
         read_argument(objects[done], words, views + done, given + done)) {
    words += strcspn(words, " ");
    words += strspn(words, " ");
    done++;
  }
  if (!*words && done == count) {
    PyThreadState *state = PyEval_SaveThread();
    loop(given);
    PyEval_RestoreThread(state);
  } else if (!PyErr_Occurred())
    PyErr_SetString(PyExc_TypeError, "the number of arguments is wrong");
  for (int n = 0; n < MOST_ARGUMENTS; n++) PyBuffer_Release(views + n);
  return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

#define WRAP(name, words)                                                                          \
  static PyObject *call_##name(PyObject *Py_UNUSED(module), PyObject *const *objects,              \
                               Py_ssize_t count) {                                                 \
    return call(gonio_##name, words, objects, count);                                              \
  }
KERNELS(WRAP)

// Returns the best build that this processor and its operating system can run.
static PyObject *best_build(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing)) {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    return PyUnicode_FromString(
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") ? "avx512"
                                                                                 : "avx2");
#endif
  return PyUnicode_FromString("portable");
}

#define METHOD(name, words) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL},
static PyMethodDef methods[] = {KERNELS(METHOD){"best_build", best_build, METH_NOARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "kernels", .m_methods = methods};

// The build names this function after its own module.
PyMODINIT_FUNC INITIALISE(void) { return PyModuleDef_Init(&definition); }
