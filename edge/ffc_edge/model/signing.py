"""Ed25519 signatures. What is signed is the manifest, which holds the hash of every other file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from ffc_base import schema
from ffc_base.errors import InputError
from ffc_base.files import MIB, read_text, to_json, write_atomic
from ffc_edge.model.bundle import MANIFEST, SIGNATURE, Bundle, sha256

# Keeps a signature made for any other purpose from passing as a bundle's.
_CONTEXT = b"ffc bundle manifest\0"
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Signature:
    format: int
    public_key: str
    signature: str


def fingerprint(public_key: str) -> str:
    return sha256(public_key.encode())[:16]


def generate_key(path: Path) -> str:
    if path.is_dir() or not path.name:
        raise InputError(f"{path}: is a folder; give the key's own name, such as release.key")
    public_path = path.with_name(path.name + ".pub")
    for existing in (path, public_path):
        if existing.exists():
            raise InputError(f"{existing}: exists, and a key is never overwritten")
    key = Ed25519PrivateKey.generate()
    private = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_atomic(path, private, mode=0o600)
    write_atomic(public_path, key.public_key().public_bytes(_PEM, serialization.PublicFormat.SubjectPublicKeyInfo))
    return key.public_key().public_bytes_raw().hex()


def read_public_key(path: Path) -> str:
    text = read_text(path, MIB)
    if "PRIVATE KEY" in text:
        raise InputError(f"{path}: is the private key, which must stay with you; give {path}.pub")
    try:
        key = serialization.load_pem_public_key(text.encode())
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise InputError(f"{path}: not an Ed25519 public key in PEM; ffc keygen makes one")
    return key.public_bytes_raw().hex()


def sign(bundle: Bundle, key_path: Path) -> Bundle:
    try:
        key = serialization.load_pem_private_key(read_text(key_path, MIB).encode(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{key_path}: not an unencrypted Ed25519 private key in PEM; ffc keygen makes one")
    return sign_with(bundle, key)


def sign_with(bundle: Bundle, key: Ed25519PrivateKey) -> Bundle:
    proof = key.sign(_CONTEXT + bundle.files[MANIFEST])
    signature = Signature(1, key.public_key().public_bytes_raw().hex(), proof.hex())
    return replace(bundle, files=bundle.files | {SIGNATURE: to_json(asdict(signature)).encode()})


def signer(bundle: Bundle) -> str | None:
    """The key whose signature holds, or None for an unsigned bundle."""
    table = bundle.table(SIGNATURE)
    if table is None:
        return None
    signature = schema.load(Signature, table, f"{bundle.source}: {SIGNATURE}")
    try:
        key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(signature.public_key))
        key.verify(bytes.fromhex(signature.signature), _CONTEXT + bundle.files[MANIFEST])
    except (ValueError, InvalidSignature):
        raise InputError(f"{bundle.source}: the signature does not match; it was changed after signing") from None
    return key.public_bytes_raw().hex()


def require_trusted(bundle: Bundle, trusted: Sequence[str]) -> None:
    key = signer(bundle)
    if key is None:
        raise InputError(f"{bundle.source}: is unsigned; run: ffc sign {bundle.source} --key KEY")
    if key not in trusted:
        raise InputError(
            f"{bundle.source}: signed by key {fingerprint(key)}, which the device does not trust "
            f"(it trusts {', '.join(map(fingerprint, trusted))})"
        )
