import { testCases } from '../support/cases';

testCases('rejects');
