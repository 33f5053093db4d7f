% Writes the octave_objects_* files: one frame, beside things that hold an older H.
H = [1+1i, 2; 3, 4; 5, 6];
mkdir @holder;
fputs(file = fopen('@holder/holder.m', 'w'), 'function o = holder(H), o = class(struct("H", H), "holder"); end');
fclose(file);
object = holder(H);
captures = @(x) H * x;
handles = {captures, @sin, 5};
setup = struct('apply', captures, 'count', 3);
note = sprintf('text\n# name: H\n# type: scalar\n3');
noise_var = 'unknown';
H = [5, 1i; 1, 4-1i; 2i, 1];
y = H * [1+1i; 1-1i] / sqrt(2);
thin = sparse(H);
save -text octave_objects_text.mat object captures handles setup note noise_var thin H y
save -hdf5 octave_objects_hdf5.mat object captures handles setup note noise_var thin H y
save -v7 octave_objects_v7.mat object note noise_var thin H y
