// Compiles HLSL files with Microsoft's FXC, as wgpu does on DX12, and prints the time of each.
// Usage: fxc.exe PATH_OF_d3dcompiler_47.dll FILE...
#include <windows.h>

#include <d3dcompiler.h>
#include <stdio.h>
#include <string.h>

static char source[1 << 20];

// Returns the compiler's complaint, or NULL.
static const char *fault(pD3DCompile compile, const char *text, const char *name) {
    ID3DBlob *code = NULL, *messages = NULL;
    HRESULT result = compile(text, strlen(text), name, NULL, NULL, "main", "cs_5_1",
                             D3DCOMPILE_ENABLE_STRICTNESS, 0, &code, &messages);
    if (SUCCEEDED(result)) return NULL;
    return messages ? messages->lpVtbl->GetBufferPointer(messages) : "it gave no message";
}

int main(int count, char **arguments) {
    HMODULE library = count > 2 ? LoadLibraryA(arguments[1]) : NULL;
    pD3DCompile compile = library ? (pD3DCompile)(void *)GetProcAddress(library, "D3DCompile") : NULL;
    if (!compile) return puts("FXC could not be loaded"), 1;

    // Wine has a compiler of its own by the same name, which words its errors otherwise.
    const char *twice = "void f() {} void f() {} [numthreads(1, 1, 1)] void main() {}";
    const char *complaint = fault(compile, twice, "twice");
    if (!complaint || !strstr(complaint, "X3003")) return puts("this is not Microsoft's FXC"), 1;

    int failed = 0;
    for (int i = 2; i < count; i++) {
        FILE *file = fopen(arguments[i], "rb");
        if (!file) return printf("%s could not be read\n", arguments[i]), 1;
        source[fread(source, 1, sizeof source - 1, file)] = 0;
        fclose(file);
        DWORD started = GetTickCount();
        complaint = fault(compile, source, arguments[i]);
        printf("%-64s %5.1f s\n", arguments[i], (GetTickCount() - started) / 1000.0);
        if (complaint) failed = 1, printf("FAILED: %s\n", complaint);
    }
    return failed;
}
